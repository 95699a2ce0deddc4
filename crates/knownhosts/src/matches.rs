use std::collections::HashSet;
use std::time::SystemTime;

use keymat::cert::CertificateError;
use keymat::{Algorithm, Credential, KeyError, KeyLine, PublicKey};
use safefs::{Location, Warning};

use crate::query::Via;
use crate::{Host, LineError, Marker, Record};

/// What the recorded entries say about a server's key, with the line that decided it.
#[derive(Clone, Debug, Eq, PartialEq)]
#[must_use]
pub enum Verdict {
    /// The key is recorded for this host, or a CA recorded for it vouches for the key.
    Known(Location),
    /// Nothing is recorded for this host.
    Unknown,
    /// The host is recorded, but only with other keys.
    Changed(Location),
    /// The key or its CA is marked `@revoked`, which outranks any match.
    Revoked(Location),
}

/// Every line about one host, pooled from all the files.
#[derive(Clone, Debug)]
pub struct Matches {
    host: Host,
    entries: Vec<Entry>,
    warnings: Vec<Warning>,
}

/// A line whose hosts field matches.
#[derive(Clone, Debug)]
pub struct Entry {
    location: Location,
    line: Box<[u8]>,
    via: Via,
    marker: Option<Marker>,
    key: Option<KeyLine>,
}

impl Matches {
    /// Judges the key or certificate that the server presented.
    ///
    /// A certificate that does not hold at `now` is judged by its plain key. To
    /// ignore CAs altogether, pass that plain key.
    pub fn verdict(&self, presented: &Credential, now: SystemTime) -> Verdict {
        let mut revocations = self.keys(Some(Marker::Revoked));
        if let Some((entry, _)) = revocations.find(|(_, key)| presented.depends_on(key.key())) {
            return Verdict::Revoked(entry.location.clone());
        }
        if let Some((at, Ok(()))) = self.voucher(presented, now) {
            return Verdict::Known(at.clone());
        }
        for via in [Via::Canonical, Via::ExplicitPort, Via::Fallback] {
            let recorded = || self.keys(None).filter(|(entry, _)| entry.via == via);
            if let Some((entry, _)) = recorded().find(|(_, key)| key.is_key(presented.key())) {
                return Verdict::Known(entry.location.clone());
            }
            // Blame a key of the same type if there is one: that is the line to fix.
            let other_type =
                |key: &Credential| key.key().algorithm() != presented.key().algorithm();
            match recorded().min_by_key(|(_, key)| other_type(key)) {
                Some((entry, _)) if via != Via::Fallback => {
                    return Verdict::Changed(entry.location.clone());
                }
                _ => {}
            }
        }
        Verdict::Unknown
    }

    /// Why a certificate from a recorded CA does not hold, with that CA's line.
    pub fn certificate_error(
        &self,
        presented: &Credential,
        now: SystemTime,
    ) -> Option<(&Location, CertificateError)> {
        self.voucher(presented, now)
            .and_then(|(at, result)| Some((at, result.err()?)))
    }

    /// The algorithms of the host's usable keys: the ones to ask the server for, in order.
    pub fn algorithms(&self) -> Vec<Algorithm> {
        let revoked: HashSet<&PublicKey> = self
            .keys(Some(Marker::Revoked))
            .map(|(_, key)| key.key())
            .collect();
        let mut ranked: Vec<_> = (self.keys(None))
            .filter(|(_, key)| !key.key().is_weak() && !revoked.contains(key.key()))
            .map(|(entry, key)| (entry.via, key.key().algorithm()))
            .collect();
        ranked.sort_unstable();
        let mut algorithms = Vec::new();
        for (_, algorithm) in ranked {
            if !algorithms.contains(&algorithm) {
                algorithms.push(algorithm);
            }
        }
        algorithms
    }

    /// The `@cert-authority` lines for this host.
    pub fn authorities(&self) -> impl Iterator<Item = &Entry> {
        self.keys(Some(Marker::CertAuthority))
            .map(|(entry, _)| entry)
    }

    /// The matching lines, in file order.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Matching lines that count for nothing, and things that OpenSSH would trip on.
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

    pub(crate) fn warn(&mut self, warning: Option<Warning>) {
        self.warnings.extend(warning);
    }

    /// Decodes a line that matched.
    pub(crate) fn push(&mut self, location: Location, line: Box<[u8]>, via: Via) {
        let Some(record) = Record::split(&line) else {
            return;
        };
        self.warn(
            record
                .openssh_incompatibility()
                .map(|text| Warning::new(location.clone(), text)),
        );
        let key = match record.key() {
            Ok(key) => Some(key),
            Err(error) => {
                self.warn(Some(Warning::new(
                    location.clone(),
                    format!("line ignored: {error}"),
                )));
                match error {
                    LineError::Key(KeyError::Incomplete | KeyError::UnknownType(_)) => return,
                    // `ssh-keygen -F` lists a line of a known type without decoding it.
                    _ => None,
                }
            }
        };
        if let Ok(marker) = record.marker() {
            self.entries.push(Entry {
                location,
                line,
                via,
                marker,
                key,
            });
        }
    }

    fn keys(&self, marker: Option<Marker>) -> impl Iterator<Item = (&Entry, &Credential)> {
        let marked = self
            .entries
            .iter()
            .filter(move |entry| entry.marker == marker);
        marked.filter_map(|entry| Some((entry, &entry.key.as_ref()?.credential)))
    }

    /// The line of the CA that signed `presented`, and whether the certificate holds.
    fn voucher(
        &self,
        presented: &Credential,
        now: SystemTime,
    ) -> Option<(&Location, Result<(), CertificateError>)> {
        let certificate = presented.certificate()?;
        let mut authorities = self.keys(Some(Marker::CertAuthority));
        let (entry, key) = authorities.find(|(_, key)| key.is_key(certificate.authority()))?;
        Some((
            &entry.location,
            certificate.verify_host(key.key(), self.host.name(), now),
        ))
    }
}

impl Entry {
    /// The file and line.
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

    /// The key and its comment, unless the key is damaged or obsolete.
    pub fn key(&self) -> Option<&KeyLine> {
        self.key.as_ref()
    }

    /// Whether the line names the host without a port, though the port is not 22.
    pub fn is_fallback(&self) -> bool {
        self.via == Via::Fallback
    }
}
