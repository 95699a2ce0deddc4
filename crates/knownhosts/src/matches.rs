//! The lines that a lookup matched, and the verdict that they give on a server's key.

use std::collections::HashSet;
use std::time::SystemTime;

use keymat::cert::CertificateError;
use keymat::{Algorithm, Credential, KeyError, PublicKey};
use safefs::{Location, Visibility, Warning};

use crate::notes::Notes;
use crate::query::NameForm;
use crate::{Entry, Host, LineError, Marker, Record, Refusal, Verdict};

/// Every line about one host, from all the files that were searched.
#[derive(Clone, Debug)]
pub struct Matches {
    host: Host,
    entries: Vec<Entry>,
    /// How many of the entries have a damaged key.
    keyless_count: usize,
    pub(crate) notes: Notes,
}

impl Matches {
    /// Judges the key or certificate that the server presented.
    ///
    /// A certificate that is not valid for this host at `now` is judged by its plain key. To
    /// ignore CAs altogether, pass that plain key.
    pub fn verdict(&self, presented: &Credential, now: SystemTime) -> Verdict {
        if let Some(location) = self.revocation(presented) {
            return Verdict::Revoked(location.clone());
        }

        if let Some(check) = self.check_certificate(presented, now)
            && check.result.is_ok()
        {
            return Verdict::Known(check.authority.clone());
        }

        self.verdict_on_plain_key(presented.key())
    }

    /// Decides whether a client may go on, and returns the line that vouches for the server.
    ///
    /// This is [`Self::verdict`] together with the rule that a weak key never authenticates.
    pub fn verify(&self, presented: &Credential, now: SystemTime) -> Result<Location, Refusal> {
        let key = presented.key();
        match self.verdict(presented, now) {
            Verdict::Revoked(location) => Err(Refusal::Revoked(location)),
            Verdict::Changed(location) => Err(Refusal::Changed(location)),
            _ if key.is_weak() => Err(Refusal::Weak(key.bits())),
            Verdict::Unknown => Err(Refusal::Unknown),
            Verdict::Known(location) => Ok(location),
        }
    }

    /// The line that revokes `presented`, its key or its CA.
    ///
    /// A revocation counts whichever file it is in, and under any port of the host's name.
    pub fn revocation(&self, presented: &Credential) -> Option<&Location> {
        self.revoked_keys()
            .find(|revoked| presented.depends_on(revoked.key()))
            .map(KeyEntry::location)
    }

    /// The same lookup without the lines that OpenSSH does not see, such as those in UTF-16.
    #[must_use]
    pub fn seen_by_openssh(&self) -> Self {
        let mut seen = self.clone();
        seen.entries.retain(Entry::is_seen_by_openssh);
        seen
    }

    /// Why a certificate from a recorded CA is not valid, with the line of that CA.
    ///
    /// Returns `None` for a valid certificate, for one from an unknown CA, and for a plain key.
    pub fn certificate_error(
        &self,
        presented: &Credential,
        now: SystemTime,
    ) -> Option<(&Location, CertificateError)> {
        let check = self.check_certificate(presented, now)?;
        match check.result {
            Ok(()) => None,
            Err(error) => Some((check.authority, error)),
        }
    }

    /// The algorithms of the host's usable keys, best first.
    ///
    /// Ask the server for these, or it may present a key of another type that is not on file.
    pub fn algorithms(&self) -> Vec<Algorithm> {
        let revoked: HashSet<&PublicKey> = self.revoked_keys().map(KeyEntry::key).collect();

        let mut usable: Vec<_> = self
            .host_keys()
            .filter(|listed| !listed.key().is_weak() && !revoked.contains(listed.key()))
            .collect();
        usable.sort_unstable_by_key(|listed| (listed.entry.form, listed.key().algorithm()));

        let mut algorithms = Vec::new();
        for listed in usable {
            let algorithm = listed.key().algorithm();
            if !algorithms.contains(&algorithm) {
                algorithms.push(algorithm);
            }
        }
        algorithms
    }

    /// The host that was looked up.
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// The lines by which this crate or OpenSSH would trust some plain key for this host.
    ///
    /// A host is forgotten only once there are none.
    pub fn vouching(&self) -> impl Iterator<Item = &Entry> {
        // Other revocations hold only here, and leave the key trusted by OpenSSH.
        let revoked: HashSet<&PublicKey> = self
            .revoked_keys()
            .filter(|listed| listed.entry.is_seen_by_openssh && !listed.entry.is_fallback())
            .map(KeyEntry::key)
            .collect();

        self.host_keys()
            .filter(move |listed| !revoked.contains(listed.key()))
            .map(|listed| listed.entry)
            .filter(|entry| entry.may_vouch || entry.is_seen_by_openssh)
    }

    /// The `@cert-authority` lines that count for this host.
    pub fn authorities(&self) -> impl Iterator<Item = &Entry> {
        self.authority_keys().map(|listed| listed.entry)
    }

    /// The matching lines, in file order.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Warnings about files that OpenSSH reads differently, and then about matching lines.
    ///
    /// Only the first few about lines are kept. [`Self::omitted_warnings`] counts the rest.
    pub fn warnings(&self) -> &[Warning] {
        self.notes.kept()
    }

    /// How many warnings there were beyond [`Self::warnings`].
    pub fn omitted_warnings(&self) -> usize {
        self.notes.omitted()
    }

    pub(crate) fn new(host: &Host) -> Self {
        Self {
            host: host.clone(),
            entries: Vec::new(),
            keyless_count: 0,
            notes: Notes::default(),
        }
    }

    /// Decodes a line that matched, and adds its entry and its warnings.
    pub(crate) fn push(&mut self, matched: MatchedLine<'_>) {
        let Some(record) = Record::split(matched.content) else {
            return;
        };
        let location = matched.location;

        let problem = match matched.form {
            NameForm::ExplicitPort => Some(EXPLICIT_PORT_WARNING),
            _ => record.openssh_incompatibility(),
        };
        if let Some(problem) = problem {
            self.notes.about_line(&location, problem);
        }

        let mut has_obsolete_key = false;
        let key = match record.effective_key() {
            Ok(key) => Some(key),
            Err(error) if record.is_unmarked() && record.has_obsolete_key() => {
                self.notes
                    .about_line(&location, format_args!("key ignored: {error}"));
                has_obsolete_key = true;
                None
            }
            Err(error) => {
                self.notes
                    .about_line(&location, format_args!("line ignored: {error}"));
                if !is_listed_by_ssh_keygen(&error) || self.keyless_count == MAX_KEYLESS_ENTRIES {
                    return;
                }
                self.keyless_count += 1;
                None
            }
        };

        // An unknown marker makes `key` fail too, so it has had its warning.
        let Ok(marker) = record.marker() else {
            return;
        };

        // Of the lines that OpenSSH ignores, only those that an encoding hides from it may vouch.
        let is_trusted_form = problem.is_none() && matched.form != NameForm::Negated;
        self.entries.push(Entry {
            location,
            line: matched.content.into(),
            form: matched.form,
            marker,
            key,
            has_obsolete_key,
            is_seen_by_openssh: problem.is_none() && matched.visibility.is_seen(),
            may_vouch: is_trusted_form && !matched.is_deny_only,
        });
    }

    /// Verifies `presented`, if it is a certificate and its CA is recorded for this host.
    fn check_certificate(
        &self,
        presented: &Credential,
        now: SystemTime,
    ) -> Option<CertificateCheck<'_>> {
        let certificate = presented.certificate()?;
        let authority = self
            .authority_keys()
            .find(|listed| listed.credential.is_key(certificate.authority()))?;

        Some(CertificateCheck {
            authority: authority.location(),
            result: certificate.verify_host(authority.key(), self.host.name(), now),
        })
    }

    /// The first form of the name under which the host has any key decides.
    fn verdict_on_plain_key(&self, key: &PublicKey) -> Verdict {
        let with_port = self.verdict_under(&[NameForm::Canonical, NameForm::Negated], key);
        if let Some(verdict) = with_port {
            return verdict;
        }
        if let Some(verdict) = self.verdict_under(&[NameForm::ExplicitPort], key) {
            return verdict;
        }

        // A line without the port may be about another server on the same machine. It can vouch
        // for a key, but a different key there does not show that this server's has changed.
        match self.verdict_under(&[NameForm::Fallback], key) {
            Some(known @ Verdict::Known(_)) => known,
            _ => Verdict::Unknown,
        }
    }

    /// The verdict of the lines that name the host in one of `forms`, if there are any.
    fn verdict_under(&self, forms: &[NameForm], key: &PublicKey) -> Option<Verdict> {
        let (same, others): (Vec<_>, Vec<_>) = self
            .host_keys()
            .filter(|listed| forms.contains(&listed.entry.form))
            .partition(|listed| listed.credential.is_key(key));

        // A line that OpenSSH sees is the better one to name.
        let vouching = same
            .iter()
            .filter(|listed| listed.entry.may_vouch)
            .min_by_key(|listed| !listed.entry.is_seen_by_openssh);
        if let Some(listed) = vouching {
            return Some(Verdict::Known(listed.location().clone()));
        }

        // A line that has the key but may not vouch for it still shows that the key is no stranger.
        // Lines of the same standing then do not make it a changed one.
        let is_listed = same.iter().any(|listed| {
            listed.entry.is_seen_by_openssh || listed.entry.form == NameForm::ExplicitPort
        });

        // A key of the same algorithm is blamed first, since the user must fix that line.
        let other_key = others
            .iter()
            .filter(|listed| listed.entry.may_vouch || !is_listed)
            .min_by_key(|listed| listed.key().algorithm() != key.algorithm())
            .map(|listed| listed.entry);

        // A key that we cannot use still shows that the host is on file, as it does to ssh.
        let obsolete_key = self.entries.iter().find(|entry| {
            entry.has_obsolete_key && forms.contains(&entry.form) && (entry.may_vouch || !is_listed)
        });

        let blamed = other_key.or(obsolete_key)?;
        Some(Verdict::Changed(blamed.location.clone()))
    }

    fn host_keys(&self) -> impl Iterator<Item = KeyEntry<'_>> {
        self.keys_with_marker(None)
    }

    fn authority_keys(&self) -> impl Iterator<Item = KeyEntry<'_>> {
        self.keys_with_marker(Some(Marker::CertAuthority))
            .filter(|listed| listed.entry.may_vouch)
    }

    fn revoked_keys(&self) -> impl Iterator<Item = KeyEntry<'_>> {
        self.keys_with_marker(Some(Marker::Revoked))
    }

    fn keys_with_marker(&self, marker: Option<Marker>) -> impl Iterator<Item = KeyEntry<'_>> {
        self.entries
            .iter()
            .filter(move |entry| entry.marker == marker)
            .filter_map(KeyEntry::new)
    }
}

/// A line that matched, before it is decoded.
pub(crate) struct MatchedLine<'a> {
    pub(crate) location: Location,
    pub(crate) content: &'a [u8],
    pub(crate) form: NameForm,
    pub(crate) visibility: Visibility,
    /// Whether its file is consulted only for what counts against a key.
    pub(crate) is_deny_only: bool,
}

/// An entry whose key could be decoded.
#[derive(Clone, Copy)]
struct KeyEntry<'a> {
    entry: &'a Entry,
    credential: &'a Credential,
}

impl<'a> KeyEntry<'a> {
    fn new(entry: &'a Entry) -> Option<Self> {
        let credential = &entry.key()?.credential;
        Some(Self { entry, credential })
    }

    fn key(self) -> &'a PublicKey {
        self.credential.key()
    }

    fn location(self) -> &'a Location {
        &self.entry.location
    }
}

/// The outcome of verifying a certificate against a recorded CA.
struct CertificateCheck<'a> {
    /// The CA's line.
    authority: &'a Location,
    result: Result<(), CertificateError>,
}

/// `ssh-keygen -F` lists a line without decoding its key, provided that the key is there and of
/// a known type. We keep the same lines as entries.
fn is_listed_by_ssh_keygen(error: &LineError) -> bool {
    !matches!(
        error,
        LineError::Key(KeyError::Incomplete | KeyError::UnknownType(_))
    )
}

/// Entries with a damaged key decide nothing, so a flood of them can be cut short.
const MAX_KEYLESS_ENTRIES: usize = 1000;

const EXPLICIT_PORT_WARNING: &str =
    "OpenSSH ignores this line on port 22, where it looks for the bare name; write that instead";
