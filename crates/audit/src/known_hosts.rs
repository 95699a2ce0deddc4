//! Checks the lines of the known_hosts files, one at a time and against each other.

use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

use keymat::{Credential, KeyError, KeyLine, PublicKey};
use knownhosts::{Document, Host, KnownHosts, LineError, Marker, Record, Verdict};
use safefs::{Line, Printable, Text};

use crate::Kind;
use crate::lines::{LineReport, count_keys, name_line, revoking_lines};
use crate::report::Report;

pub(crate) fn check(paths: &[&Path], now: SystemTime, report: &mut Report) {
    // ssh pools the files, so a revocation in one counts against the lines of all.
    let files = report.read_all(paths);
    let revocations = revocations(&files);

    for (path, text) in &files {
        let mut checker = LineChecker {
            now,
            revocations: &revocations,
            first_lines: HashMap::new(),
            report: LineReport::new(path, "known-hosts"),
        };
        for (line, visibility) in text.lines() {
            if checker.report.check_is_seen(line, visibility) {
                checker.check(line);
            }
        }
        checker.report.finish(report);
    }
}

/// Checks the lines of one file, in order.
struct LineChecker<'a> {
    now: SystemTime,
    revocations: &'a HashMap<PublicKey, Vec<Revocation<'a>>>,
    /// The first line that has each combination of key, marker and hosts.
    first_lines: HashMap<(PublicKey, Option<Marker>, Vec<u8>), usize>,
    report: LineReport<'a>,
}

struct Revocation<'a> {
    path: &'a Path,
    number: usize,
    record: Record<'a>,
}

impl LineChecker<'_> {
    fn check(&mut self, line: Line<'_>) {
        let Some(record) = Record::split(line.content) else {
            return;
        };
        let is_run_together = count_keys(line.content) > 1;
        if is_run_together {
            self.report.add_run_together(line);
        }

        let (marker, key) = match decode(&record) {
            Ok(decoded) => decoded,
            Err(_) if is_run_together => return,
            // There is nothing wrong with revoking a key that is too weak to be read.
            Err(LineError::Key(KeyError::Dsa)) if record.marker() == Ok(Some(Marker::Revoked)) => {
                return;
            }
            Err(LineError::Key(error)) => return self.report.add_key_error(line, &error),
            Err(error) => return self.report.add_invalid(line, error),
        };

        let is_obeyed = self.check_spelling(line, &record);
        if marker != Some(Marker::Revoked) {
            self.check_key(line, &key.credential);
            self.check_not_revoked(line, &record, key.credential.key());
        }

        // A certificate vouches for nothing, so a later line with its plain key is no copy of it.
        let has_effect = key.credential.certificate().is_none() || marker == Some(Marker::Revoked);
        if is_obeyed && has_effect {
            self.check_not_repeated(line, &record, marker, key.credential.key());
        }
    }

    /// Reports what makes OpenSSH ignore the line or one of its names. Returns whether it obeys.
    fn check_spelling(&mut self, line: Line<'_>, record: &Record<'_>) -> bool {
        let incompatibility = record.openssh_incompatibility();
        if let Some((problem, remedy)) = incompatibility.and_then(|text| text.split_once("; ")) {
            self.report.add(line, Kind::Ignored, problem, remedy);
        }

        if let Some(name) = names(record).find(|name| is_never_looked_up(name)) {
            let name = Printable::excerpt(name);
            let problem = format!("OpenSSH never looks for the name {name}");
            let remedy = "write it bare for port 22, otherwise as [host]:port";
            self.report.add(line, Kind::Ignored, problem, remedy);
        }
        incompatibility.is_none()
    }

    fn check_key(&mut self, line: Line<'_>, credential: &Credential) {
        self.report.check_strength(line, credential.key());
        if credential.certificate().is_some() {
            self.report
                .add_key_error(line, &KeyError::UnexpectedCertificate);
        }
    }

    /// Reports a line that lists a key for a host for which it is revoked.
    fn check_not_revoked(&mut self, line: Line<'_>, record: &Record<'_>, key: &PublicKey) {
        let Some(revocations) = self.revocations.get(key) else {
            return;
        };

        let key = Credential::from(key.clone());
        let conflict = revocations
            .iter()
            .find(|revocation| share_a_host(record, &revocation.record, &key, self.now));

        if let Some(revocation) = conflict {
            let revocation = name_line(self.report.path(), revocation.path, revocation.number);
            let problem = format!("{revocation} revokes the key that this line admits");
            let remedy = "put the host's new key in its place";
            self.report.add(line, Kind::Conflict, problem, remedy);
        }
    }

    fn check_not_repeated(
        &mut self,
        line: Line<'_>,
        record: &Record<'_>,
        marker: Option<Marker>,
        key: &PublicKey,
    ) {
        let identity = (key.clone(), marker, record.hosts().to_ascii_lowercase());
        let first = *self.first_lines.entry(identity).or_insert(line.number);

        if first != line.number {
            let problem = format!("line {first} says the same");
            let remedy = "correct it if you meant another host";
            self.report.add(line, Kind::Duplicate, problem, remedy);
        }
    }
}

fn decode(record: &Record<'_>) -> Result<(Option<Marker>, KeyLine), LineError> {
    Ok((record.marker()?, record.key()?))
}

/// The first few revocations of each key.
fn revocations<'a>(files: &'a [(&'a Path, Text)]) -> HashMap<PublicKey, Vec<Revocation<'a>>> {
    let mut by_key: HashMap<_, Vec<_>> = HashMap::new();

    for (path, text) in files {
        for line in revoking_lines(text) {
            // The check of each line reports those that are bad.
            let Some(record) = Record::split(line.content) else {
                continue;
            };
            let Ok(key) = record.key() else {
                continue;
            };

            let of_key = by_key.entry(key.credential.key().clone()).or_default();
            if of_key.len() < MAX_COMPARED {
                let number = line.number;
                of_key.push(Revocation {
                    path,
                    number,
                    record,
                });
            }
        }
    }
    by_key
}

/// The comma-separated items of the hosts field.
fn names<'a>(record: &Record<'a>) -> impl Iterator<Item = &'a [u8]> {
    record.hosts().split(|&byte| byte == b',')
}

/// ssh puts a name in brackets only to add a port other than 22.
fn is_never_looked_up(name: &[u8]) -> bool {
    name.starts_with(b"[") && (name.ends_with(b"]:22") || name.ends_with(b"]"))
}

/// Whether some host matches both lines.
///
/// Hashes and wildcards cannot be compared with each other, so this looks up the names that either
/// line spells out. It misses an overlap between two lines that spell out none.
fn share_a_host(
    listing: &Record<'_>,
    revocation: &Record<'_>,
    key: &Credential,
    now: SystemTime,
) -> bool {
    let revoked_hosts = revocation.hosts();
    if revoked_hosts == b"*" || revoked_hosts.eq_ignore_ascii_case(listing.hosts()) {
        return true;
    }

    let mut both_lines = KnownHosts::default();
    for line in [listing, revocation] {
        // Odd bytes at the start of a line can make it unreadable as a file of its own.
        let Ok(document) = Document::parse(line.to_line()) else {
            return false;
        };
        both_lines.insert("", document);
    }

    let mut hosts = literal_hosts(listing).chain(literal_hosts(revocation));
    hosts.any(|host| {
        let matches = both_lines.lookup(&host);
        matches.entries().len() == 2 && matches!(matches.verdict(key, now), Verdict::Revoked(_))
    })
}

/// The hosts that a line names outright. Hashes and patterns fail to parse, and so drop out.
fn literal_hosts(record: &Record<'_>) -> impl Iterator<Item = Host> {
    names(record)
        .take(MAX_COMPARED)
        .filter_map(|name| str::from_utf8(name).ok()?.parse().ok())
}

/// How many of a key's revocations, and of a line's names, are tried. This keeps the cost linear.
const MAX_COMPARED: usize = 32;
