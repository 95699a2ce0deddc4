//! The lines that a lookup matched, and the verdict that they give on a server's key.

use std::collections::HashSet;
use std::path::Path;
use std::time::SystemTime;

use keymat::cert::CertificateError;
use keymat::{Algorithm, Credential, KeyError, KeyLine, PublicKey};
use safefs::{Encoding, Location, Warning};

use crate::query::NameForm;
use crate::{Host, LineError, Marker, Record};

/// What the files say about a server's key, with the line that decided it.
#[derive(Clone, Debug, Eq, PartialEq)]
#[must_use]
pub enum Verdict {
    /// The key is recorded for this host, or is certified by a CA that is.
    Known(Location),
    /// No key is recorded for this host.
    Unknown,
    /// The host is recorded, but only with other keys.
    Changed(Location),
    /// The key or its CA is marked `@revoked`, which outranks any match.
    Revoked(Location),
}

/// Every line about one host, from all the files that were searched.
#[derive(Clone, Debug)]
pub struct Matches {
    host: Host,
    entries: Vec<Entry>,
    warnings: Vec<Warning>,
}

impl Matches {
    /// Judges the key or certificate that the server presented.
    ///
    /// A certificate that is not valid for this host at `now` is judged by its plain key. To
    /// ignore CAs altogether, pass that plain key.
    pub fn verdict(&self, presented: &Credential, now: SystemTime) -> Verdict {
        // A revocation wins, whichever file it is in and however it names the host.
        for revoked in self.revoked_keys() {
            if presented.depends_on(revoked.key()) {
                return Verdict::Revoked(revoked.location().clone());
            }
        }

        if let Some(check) = self.check_certificate(presented, now)
            && check.result.is_ok()
        {
            return Verdict::Known(check.authority.clone());
        }

        self.verdict_on_plain_key(presented.key())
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
        let revoked: HashSet<&PublicKey> = self.revoked_keys().map(ListedKey::key).collect();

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

    /// The `@cert-authority` lines for this host.
    pub fn authorities(&self) -> impl Iterator<Item = &Entry> {
        self.authority_keys().map(|listed| listed.entry)
    }

    /// The matching lines, in file order.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Warnings about matching lines that are ignored, and about what OpenSSH could not read.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(crate) fn new(host: &Host) -> Self {
        Self {
            host: host.clone(),
            entries: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Adds a warning if OpenSSH cannot read a file in this encoding.
    pub(crate) fn warn_about_encoding(&mut self, path: &Path, encoding: Encoding) {
        if let Some(warning) = Warning::about_encoding(path, encoding) {
            self.warnings.push(warning);
        }
    }

    /// Decodes a line that matched, and adds its entry and its warnings.
    pub(crate) fn push(&mut self, location: Location, line: Box<[u8]>, form: NameForm) {
        let Some(record) = Record::split(&line) else {
            return;
        };

        if let Some(problem) = record.openssh_incompatibility() {
            self.warnings.push(Warning::new(location.clone(), problem));
        }

        let key = match record.key() {
            Ok(key) => Some(key),
            Err(error) => {
                let text = format!("line ignored: {error}");
                self.warnings.push(Warning::new(location.clone(), text));

                // `ssh-keygen -F` lists a line without decoding its key, provided that the key
                // is there and of a known type. We keep the same lines as entries.
                if let LineError::Key(KeyError::Incomplete | KeyError::UnknownType(_)) = error {
                    return;
                }
                None
            }
        };

        // An unknown marker makes `key` fail too, so it has had its warning.
        let Ok(marker) = record.marker() else {
            return;
        };
        self.entries.push(Entry {
            location,
            line,
            form,
            marker,
            key,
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
        for form in [NameForm::Canonical, NameForm::ExplicitPort] {
            if let Some(location) = self.find_key(form, key) {
                return Verdict::Known(location.clone());
            }
            if let Some(location) = self.find_other_key(form, key.algorithm()) {
                return Verdict::Changed(location.clone());
            }
        }

        // A line without the port may be about another server on the same machine. It can vouch
        // for a key, but a different key there does not show that this server's has changed.
        match self.find_key(NameForm::Fallback, key) {
            Some(location) => Verdict::Known(location.clone()),
            None => Verdict::Unknown,
        }
    }

    /// The first line that gives the host `key` under this form of its name.
    fn find_key(&self, form: NameForm, key: &PublicKey) -> Option<&Location> {
        self.host_keys_under(form)
            .find(|listed| listed.credential.is_key(key))
            .map(ListedKey::location)
    }

    /// The line to blame for a changed key.
    ///
    /// A key of the same algorithm is preferred, since that is the line that the user must fix.
    fn find_other_key(&self, form: NameForm, algorithm: Algorithm) -> Option<&Location> {
        self.host_keys_under(form)
            .find(|listed| listed.key().algorithm() == algorithm)
            .or_else(|| self.host_keys_under(form).next())
            .map(ListedKey::location)
    }

    fn host_keys_under(&self, form: NameForm) -> impl Iterator<Item = ListedKey<'_>> {
        self.host_keys()
            .filter(move |listed| listed.entry.form == form)
    }

    fn host_keys(&self) -> impl Iterator<Item = ListedKey<'_>> {
        self.keys_with_marker(None)
    }

    fn authority_keys(&self) -> impl Iterator<Item = ListedKey<'_>> {
        self.keys_with_marker(Some(Marker::CertAuthority))
    }

    fn revoked_keys(&self) -> impl Iterator<Item = ListedKey<'_>> {
        self.keys_with_marker(Some(Marker::Revoked))
    }

    fn keys_with_marker(&self, marker: Option<Marker>) -> impl Iterator<Item = ListedKey<'_>> {
        self.entries
            .iter()
            .filter(move |entry| entry.marker == marker)
            .filter_map(ListedKey::new)
    }
}

/// A line that is about the host that was looked up.
#[derive(Clone, Debug)]
pub struct Entry {
    location: Location,
    line: Box<[u8]>,
    form: NameForm,
    marker: Option<Marker>,
    key: Option<KeyLine>,
}

impl Entry {
    /// The file and the line's number.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The line as written, without its ending.
    pub fn line(&self) -> &[u8] {
        &self.line
    }

    /// The marker, if there is one.
    pub fn marker(&self) -> Option<Marker> {
        self.marker
    }

    /// The key and its comment, or `None` if the key is damaged or obsolete.
    pub fn key(&self) -> Option<&KeyLine> {
        self.key.as_ref()
    }

    /// Whether the line names the host without a port, although the port is not 22.
    pub fn is_fallback(&self) -> bool {
        self.form == NameForm::Fallback
    }
}

/// An entry whose key could be decoded. Only these count towards a verdict.
#[derive(Clone, Copy)]
struct ListedKey<'a> {
    entry: &'a Entry,
    credential: &'a Credential,
}

impl<'a> ListedKey<'a> {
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
