//! Checks the lines of the authorized_keys files, which sshd reads one after the other.

use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

use authkeys::{Entry, Kind as EntryKind, LineError, Options, Policy, Reason, Zone};
use keymat::PublicKey;
use keymat::cert::Timestamp;
use safefs::{Line, Printable, Text};

use crate::Kind;
use crate::lines::{LineReport, count_keys, name_line, revoking_lines};
use crate::report::Report;

pub(crate) fn check(paths: &[&Path], now: SystemTime, zone: &Zone, report: &mut Report) {
    let files = report.read_all(paths);
    let mut checker = LineChecker {
        now,
        zone,
        revocations: revocations(&files),
        earlier_lines: EarlierLines::default(),
    };

    for (path, text) in &files {
        let mut lines = LineReport::new(path, "authorized-keys");
        for (line, visibility) in text.lines() {
            if lines.check_is_seen(line, visibility) {
                checker.check(line, &mut lines);
            }
        }
        lines.finish(report);
    }
}

/// Checks lines in sshd's order.
struct LineChecker<'a> {
    now: SystemTime,
    zone: &'a Zone,
    revocations: HashMap<PublicKey, Place<'a>>,
    earlier_lines: EarlierLines<'a>,
}

/// A line of one of the files.
#[derive(Clone, Copy, Eq, PartialEq)]
struct Place<'a> {
    path: &'a Path,
    number: usize,
}

impl<'a> LineChecker<'a> {
    fn check(&mut self, line: Line<'a>, report: &mut LineReport<'a>) {
        let entry = match Entry::parse(line.content) {
            None => return,
            Some(Ok(entry)) => entry,
            Some(Err(_)) if count_keys(line.content) > 1 => return report.add_run_together(line),
            Some(Err(error)) => return add_unusable(line, Reason::BadLine(error), report),
        };

        if count_keys(entry.key_line().comment.as_bytes()) > 0 {
            report.add_run_together(line);
        }
        if entry.kind() == EntryKind::Revoked {
            return;
        }

        self.check_not_revoked(line, entry.key(), report);
        report.check_strength(line, entry.key());

        match entry.usable_options(Policy::OpenSsh) {
            Ok(options) => self.check_usable(line, &entry, &options, report),
            Err(reason) => add_unusable(line, reason, report),
        }
    }

    /// sshd ignores `@revoked` lines, so it still obeys any other line for the key.
    fn check_not_revoked(&self, line: Line<'_>, key: &PublicKey, report: &mut LineReport<'_>) {
        let Some(revocation) = self.revocations.get(key) else {
            return;
        };

        let revocation = name_line(report.path(), revocation.path, revocation.number);
        let problem = format!("{revocation} revokes this key, but sshd admits it here");
        let command = format!(
            "qsh-auth authorized-keys revoke --file {} --key {}",
            Printable::shell_path(report.path()),
            key.fingerprint()
        );
        report.add_with_command(line, Kind::Conflict, problem, &command);
    }

    fn check_usable(
        &mut self,
        line: Line<'_>,
        entry: &Entry<'a>,
        options: &Options,
        report: &mut LineReport<'a>,
    ) {
        if entry.is_marked() {
            let problem = "sshd does not know @cert-authority here";
            let remedy = "write it as the option cert-authority, without the @";
            return report.add(line, Kind::Ignored, problem, remedy);
        }

        if let Some(expiry) = options.expiry(self.zone)
            && Timestamp::from(self.now) > expiry
        {
            let remedy = "give it a later expiry-time";
            report.add(line, Kind::Expired, Reason::Expired(expiry), remedy);
        }

        let place = Place {
            path: report.path(),
            number: line.number,
        };
        if let Some(first) = self.earlier_lines.insert(place, entry, options) {
            let first = name_line(place.path, first.path, first.number);
            let problem = format!("{first} has this key already, and always decides");
            let remedy = "put it in place of that line if you mean these options";
            report.add(line, Kind::Duplicate, problem, remedy);
        }
    }
}

/// Reports a line by which we admit nobody.
fn add_unusable(line: Line<'_>, reason: Reason, report: &mut LineReport<'_>) {
    match reason {
        // `check_strength` has reported this already.
        Reason::WeakKey(_) => {}
        Reason::BadLine(LineError::Key(error)) => report.add_key_error(line, &error),
        Reason::BadLine(LineError::Options(error)) if error.may_be_obeyed() => {
            let problem = format!("{error}; sshd may still obey the line");
            report.add(line, Kind::Unreadable, problem, "correct it");
        }
        _ => report.add_invalid(line, reason),
    }
}

/// The usable lines seen so far, kept to find a line that can never be reached.
#[derive(Default)]
struct EarlierLines<'a> {
    /// For each key, the first line that lets it log in without conditions.
    unconditional: HashMap<PublicKey, Place<'a>>,
    /// The first line that has each combination of key, role and options.
    identical: HashMap<LineIdentity<'a>, Place<'a>>,
}

#[derive(Eq, Hash, PartialEq)]
struct LineIdentity<'a> {
    key: PublicKey,
    kind: EntryKind,
    options_text: &'a [u8],
}

impl<'a> EarlierLines<'a> {
    /// Records a line, and returns an earlier one that always decides in its place, if any does.
    fn insert(
        &mut self,
        line: Place<'a>,
        entry: &Entry<'a>,
        options: &Options,
    ) -> Option<Place<'a>> {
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

/// Each revoked key, with the last line that revokes it.
fn revocations<'a>(files: &[(&'a Path, Text)]) -> HashMap<PublicKey, Place<'a>> {
    let mut revocations = HashMap::new();
    for (path, text) in files {
        for line in revoking_lines(text) {
            if let Some(Ok(entry)) = Entry::parse(line.content) {
                let number = line.number;
                revocations.insert(entry.key().clone(), Place { path, number });
            }
        }
    }
    revocations
}
