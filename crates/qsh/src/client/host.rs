//! Decides from known_hosts whether the server is the host that the user meant.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use authkeys::Policy;
use keymat::{Algorithm, Credential, KeyType, PublicKey, RevocationList};
use knownhosts::{DefaultFiles, Location, Matches, Obstacle, Subject, Verdict};
use safefs::Printable;

use super::{Config, ConnectError, HostRefusal};

/// What the user's files say about the host.
///
/// A login reads them only once. A file may be a pipe, which would be empty the second time, and
/// a server could then shed its revocation by making us dial again.
pub(super) struct Trust {
    pub(super) known: Matches,
    /// The key that this login has saved for the host, and the line that has it.
    learned: Option<(PublicKey, Location)>,
    revocation_lists: Vec<(PathBuf, RevocationList)>,
}

impl Trust {
    pub(super) fn load(config: &Config) -> Result<Self, ConnectError> {
        let mut revocation_lists = Vec::new();
        for path in &config.revoked_host_keys {
            let list = RevocationList::load(path)?;
            if let Some(warning) = list.warning(path) {
                config.warn(warning);
            }
            revocation_lists.push((path.clone(), list));
        }

        Ok(Self {
            known: config.sources().lookup(&config.host)?,
            learned: None,
            revocation_lists,
        })
    }
}

/// Checks the key or certificate that the server has proved on this connection.
///
/// With `may_learn`, a host that is not on file is trusted and its key is saved. A changed or
/// revoked key is always refused.
pub(super) fn check_host(
    config: &Config,
    trust: &mut Trust,
    proven: &Credential,
    may_learn: bool,
) -> Result<(), ConnectError> {
    for (path, list) in &trust.revocation_lists {
        if let Some(revocation) = list.check(proven) {
            return Err(ConnectError::RevokedHost(path.clone(), revocation));
        }
    }

    let known = &trust.known;
    let key = proven.key();
    let now = SystemTime::now();

    // Under the strict policy, a certificate counts only as the plain key in it. It is still
    // revoked together with its CA.
    let plain = Credential::from(key.clone());
    let presented = if config.policy == Policy::OpenSsh {
        proven
    } else {
        &plain
    };
    if let Some((location, error)) = known.certificate_error(presented, now) {
        config.warn(format_args!("{location}: {error}"));
    }

    let verdict = match known.revocation(proven) {
        Some(location) => Verdict::Revoked(location.clone()),
        None => known.verdict(presented, now),
    };
    let verdict = match (verdict, &trust.learned) {
        (Verdict::Unknown, Some((saved, line))) if saved == key => Verdict::Known(line.clone()),
        (Verdict::Unknown, Some((_, line))) => Verdict::Changed(line.clone()),
        (verdict, _) => verdict,
    };

    if let Verdict::Known(location) = &verdict {
        config.detail(format_args!(
            "the {} is known from {location}",
            describe(key)
        ));
        if let Verdict::Changed(other) = known.seen_by_openssh().verdict(presented, now) {
            alert_to_disagreement(config, location, &other);
        }
        return Ok(());
    }

    if matches!(verdict, Verdict::Unknown)
        && may_learn
        && let Some(path) = file_for_new_hosts(config)
    {
        let line = save_host(config, path, key)?;
        trust.learned = Some((key.clone(), line));
        return Ok(());
    }

    Err(ConnectError::Host(Box::new(HostRefusal {
        host: config.host.clone(),
        key: key.clone(),
        verdict,
    })))
}

/// Saves the key of a new host, and reads the files again to see that the new line is obeyed.
///
/// Returns that line.
fn save_host(config: &Config, path: &Path, key: &PublicKey) -> Result<Location, ConnectError> {
    knownhosts::append(path, &config.host, key)?;

    let sources = config.sources();
    let in_vain = |obstacle| ConnectError::SavedInVain(path.to_owned(), obstacle);
    if let Some(obstacle) = sources.obstacle(Subject::Hashed(&config.host), key)? {
        return Err(in_vain(obstacle));
    }

    let matches = sources.lookup(&config.host)?;
    let Verdict::Known(line) = matches.verdict(&key.clone().into(), SystemTime::now()) else {
        return Err(in_vain(Obstacle::Missing));
    };

    config.warn(format_args!(
        "added the {} of {} to {}",
        describe(key),
        config.host,
        Printable::path(path)
    ));
    Ok(line)
}

/// The types of host key to ask the server for, the most preferred first.
pub(super) fn preferred_key_types(known: &Matches, policy: Policy) -> Vec<KeyType> {
    let on_file = known.algorithms();
    let mut types = Vec::new();

    if policy == Policy::OpenSsh && known.authorities().next().is_some() {
        // A certificate that is not accepted is judged by its plain key, so the algorithms that
        // have a plain key on file come first.
        types.extend(on_file.iter().copied().map(KeyType::Certificate));
        for &algorithm in Algorithm::ALL.iter() {
            if !on_file.contains(&algorithm) {
                types.push(KeyType::Certificate(algorithm));
            }
        }
    }

    types.extend(on_file.into_iter().map(KeyType::Plain));
    types
}

/// Warns of the lines in known_hosts that take no part in the decision.
pub(super) fn warn_of_skipped_lines(config: &Config, known: &Matches) {
    for warning in known.warnings() {
        config.warn(warning);
    }
    if known.omitted_warnings() > 0 {
        config.warn(format_args!("and {} more", known.omitted_warnings()));
    }

    if config.policy == Policy::Strict {
        for authority in known.authorities().take(MAX_WARNINGS) {
            config.warn(format_args!(
                "{}: @cert-authority is skipped under the strict policy",
                authority.location()
            ));
        }
    }
}

/// Names a key for the user, as in `ED25519 key SHA256:…`.
pub(super) fn describe(key: &PublicKey) -> String {
    format!("{} key {}", key.algorithm().short_name(), key.fingerprint())
}

fn alert_to_disagreement(config: &Config, vouching: &Location, other: &Location) {
    config.alert(format_args!(
        "ssh would report a changed host key, because {other} has another, and a byte-order mark \
         (BOM) or UTF-16 hides {vouching} from it"
    ));
}

/// The first of the user's known_hosts files that exists, or else the first one listed.
fn file_for_new_hosts(config: &Config) -> Option<&PathBuf> {
    // ssh reads known_hosts2, but saves nothing there unless it is the first file.
    let defaults = DefaultFiles::new(&config.home);
    let legacy_file = defaults.user().last();

    let existing = config
        .user_known_hosts()
        .find(|&path| Some(path) != legacy_file && safefs::exists(path));
    existing.or(config.user_known_hosts().next())
}

const MAX_WARNINGS: usize = 20;
