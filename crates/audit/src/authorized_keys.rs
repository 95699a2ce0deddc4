//! Checks the lines of an authorized_keys file.

use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

use authkeys::{
    AuthorizedKeys, Entry, Kind as EntryKind, LineError, Options, Policy, Reason, Zone,
};
use keymat::PublicKey;
use keymat::cert::Timestamp;

use crate::Kind;
use crate::report::{Place, Report, shell_word};

pub(crate) fn check(path: &Path, now: SystemTime, zone: &Zone, report: &mut Report) {
    let keys = match AuthorizedKeys::load(path) {
        Ok(keys) => keys,
        Err(error) => {
            report.add_file_error(&error);
            return;
        }
    };
    report.check_encoding(path, keys.encoding());

    let mut checker = LineChecker {
        path,
        now,
        zone,
        revocations: revocations(&keys),
        earlier_lines: EarlierLines::default(),
        report,
    };
    for (line, entry) in keys.entries() {
        match entry {
            Ok(entry) => checker.check(line, &entry),
            Err(error) => checker.add_unusable(line, Reason::BadLine(error)),
        }
    }
}

/// Checks the lines of one file, in order.
struct LineChecker<'a> {
    path: &'a Path,
    now: SystemTime,
    zone: &'a Zone,
    revocations: HashMap<PublicKey, usize>,
    earlier_lines: EarlierLines<'a>,
    report: &'a mut Report,
}

impl<'a> LineChecker<'a> {
    fn check(&mut self, line: usize, entry: &Entry<'a>) {
        if entry.kind() == EntryKind::Revoked {
            return;
        }

        let place = Place::line(self.path, line);
        self.check_not_revoked(place, entry.key());
        self.report.check_strength(place, entry.key());

        let options = match entry.usable_options(Policy::OpenSsh) {
            Ok(options) => options,
            Err(reason) => {
                self.add_unusable(line, reason);
                return;
            }
        };

        if entry.is_marked() {
            let problem = "sshd does not know @cert-authority here";
            let remedy = "write it as the option cert-authority, without the @";
            self.report.add(place, Kind::Ignored, problem, remedy);
        }

        self.check_expiry(place, &options);

        if let Some(first) = self.earlier_lines.insert(line, entry, &options) {
            let problem = format!("line {first} has this key already, and always decides");
            let remedy = "keep the line that you mean, and delete the other";
            self.report.add(place, Kind::Duplicate, problem, remedy);
        }
    }

    /// sshd ignores `@revoked` lines, so it still obeys any other line for the key.
    fn check_not_revoked(&mut self, place: Place<'_>, key: &PublicKey) {
        let Some(revocation) = self.revocations.get(key) else {
            return;
        };

        let problem = format!("line {revocation} revokes this key, but sshd admits it here");
        let remedy = format!(
            "qsh-auth authorized-keys revoke --file {} --key {}",
            shell_word(self.path),
            key.fingerprint()
        );
        self.report.add(place, Kind::Conflict, problem, remedy);
    }

    fn check_expiry(&mut self, place: Place<'_>, options: &Options) {
        if let Some(expiry) = options.expiry(self.zone)
            && Timestamp::from(self.now) > expiry
        {
            let problem = Reason::Expired(expiry);
            let remedy = "delete the line, or give it a later expiry-time";
            self.report.add(place, Kind::Expired, problem, remedy);
        }
    }

    /// Reports a line that admits nobody.
    fn add_unusable(&mut self, line: usize, reason: Reason) {
        let place = Place::line(self.path, line);
        match reason {
            // `check_strength` has reported this already.
            Reason::WeakKey(_) => {}
            Reason::BadLine(LineError::Key(error)) => self.report.add_key_error(place, &error),
            _ => self.report.add_invalid(place, reason),
        }
    }
}

/// The usable lines seen so far, kept to find a line that can never be reached.
#[derive(Default)]
struct EarlierLines<'a> {
    /// For each key, the first line that lets it log in without conditions.
    unconditional: HashMap<PublicKey, usize>,
    /// The first line that has each combination of key, role and options.
    identical: HashMap<LineIdentity<'a>, usize>,
}

#[derive(Eq, Hash, PartialEq)]
struct LineIdentity<'a> {
    key: PublicKey,
    kind: EntryKind,
    options_text: &'a [u8],
}

impl<'a> EarlierLines<'a> {
    /// Records a line, and returns an earlier one that always decides in its place, if any does.
    fn insert(&mut self, line: usize, entry: &Entry<'a>, options: &Options) -> Option<usize> {
        // A CA line admits only some certificates, so nothing but a copy can stand in for it.
        let kind = entry.kind();
        if kind == EntryKind::Key
            && let Some(&first) = self.unconditional.get(entry.key())
        {
            return Some(first);
        }

        let identity = LineIdentity {
            key: entry.key().clone(),
            kind,
            options_text: entry.options_text(),
        };
        let first = *self.identical.entry(identity).or_insert(line);
        if first != line {
            return Some(first);
        }

        if kind == EntryKind::Key && !options.is_conditional() {
            self.unconditional.insert(entry.key().clone(), line);
        }
        None
    }
}

/// Each revoked key, with the number of the last line that revokes it.
fn revocations(keys: &AuthorizedKeys) -> HashMap<PublicKey, usize> {
    let mut revocations = HashMap::new();
    for (line, entry) in keys.entries() {
        if let Ok(entry) = entry
            && entry.kind() == EntryKind::Revoked
        {
            revocations.insert(entry.key().clone(), line);
        }
    }
    revocations
}
