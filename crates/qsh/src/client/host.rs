//! Decides from known_hosts whether the server is the host that the user meant.

use std::path::PathBuf;
use std::time::SystemTime;

use authkeys::Policy;
use keymat::{Algorithm, Credential, KeyType, PublicKey};
use knownhosts::{Matches, Verdict};
use safefs::Printable;

use super::{Config, ConnectError, HostRefusal};

/// Checks the key or certificate that the server has proved on this connection.
///
/// With `may_learn`, a host that is not on file is trusted and its key is saved. A changed or
/// revoked key is always refused.
pub(super) fn check_host(
    config: &Config,
    known: &Matches,
    proven: &Credential,
    may_learn: bool,
) -> Result<(), ConnectError> {
    let key = proven.key();
    let now = SystemTime::now();

    // Under the strict policy, a certificate counts only as the plain key in it.
    let plain = Credential::from(key.clone());
    let presented = if config.policy == Policy::OpenSsh {
        proven
    } else {
        &plain
    };
    if let Some((location, error)) = known.certificate_error(presented, now) {
        config.warn(format_args!("{location}: {error}"));
    }

    let verdict = known.verdict(presented, now);
    if let Verdict::Known(location) = &verdict {
        config.detail(format_args!(
            "the {} is known from {location}",
            describe(key)
        ));
        return Ok(());
    }

    if matches!(verdict, Verdict::Unknown)
        && may_learn
        && let Some(path) = file_for_new_hosts(config)
    {
        knownhosts::append(path, &config.host, key)?;
        config.warn(format_args!(
            "added the {} of {} to {}",
            describe(key),
            config.host,
            Printable::path(path)
        ));
        return Ok(());
    }

    Err(ConnectError::Host(Box::new(HostRefusal {
        host: config.host.clone(),
        key: key.clone(),
        verdict,
    })))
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
    for warning in known.warnings().iter().take(MAX_WARNINGS) {
        config.warn(warning);
    }

    if config.policy == Policy::Strict {
        for authority in known.authorities() {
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

/// The first known_hosts file that exists, or else the first one listed.
fn file_for_new_hosts(config: &Config) -> Option<&PathBuf> {
    let existing = config.known_hosts.iter().find(|path| safefs::exists(path));
    existing.or(config.known_hosts.first())
}

const MAX_WARNINGS: usize = 20;
