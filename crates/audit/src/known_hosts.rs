//! Checks the lines of a known_hosts file, one at a time and against each other.

use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

use keymat::{Credential, KeyError, PublicKey};
use knownhosts::{Document, Host, KnownHosts, LineError, Marker, Record, Verdict};
use safefs::{Input, Limit, Printable, Text};

use crate::Kind;
use crate::report::{Place, Report};

pub(crate) fn check(path: &Path, now: SystemTime, report: &mut Report) {
    let text = match read_text(path) {
        Ok(text) => text,
        Err(error) => {
            report.add_file_error(&error);
            return;
        }
    };
    report.check_encoding(path, text.encoding());

    let document = Document::from(text);
    let mut lines_by_key: HashMap<PublicKey, Vec<Line<'_>>> = HashMap::new();
    for (number, record) in document.records() {
        let place = Place::line(path, number);
        match Line::decode(number, record) {
            Ok((line, credential)) => {
                check_line(place, &line, &credential, report);
                let key = credential.key().clone();
                lines_by_key.entry(key).or_default().push(line);
            }
            Err(LineError::Key(error)) => report.add_key_error(place, &error),
            Err(error) => report.add_invalid(place, error),
        }
    }

    for (key, lines) in lines_by_key {
        check_duplicates(path, &lines, report);
        check_conflicts(path, &key.into(), &lines, now, report);
    }
}

/// A line whose marker and key are valid.
struct Line<'a> {
    number: usize,
    marker: Option<Marker>,
    record: Record<'a>,
}

impl<'a> Line<'a> {
    /// Returns the line and its key.
    fn decode(number: usize, record: Record<'a>) -> Result<(Self, Credential), LineError> {
        let line = Self {
            number,
            marker: record.marker()?,
            record,
        };
        Ok((line, record.key()?.credential))
    }

    fn is_revocation(&self) -> bool {
        self.marker == Some(Marker::Revoked)
    }

    /// The comma-separated items of the hosts field.
    fn names(&self) -> impl Iterator<Item = &'a [u8]> {
        self.record.hosts().split(|&byte| byte == b',')
    }
}

fn read_text(path: &Path) -> Result<Text, safefs::Error> {
    Input::open(path, Limit::TRUST_FILE)?.read_text()
}

/// Reports what is wrong with a line in itself.
fn check_line(place: Place<'_>, line: &Line<'_>, credential: &Credential, report: &mut Report) {
    if let Some(message) = line.record.openssh_incompatibility()
        && let Some((problem, remedy)) = message.split_once("; ")
    {
        report.add(place, Kind::Ignored, problem, remedy);
    }

    // There is nothing wrong with revoking a weak key or a certificate.
    if !line.is_revocation() {
        report.check_strength(place, credential.key());
        if credential.certificate().is_some() {
            report.add_key_error(place, &KeyError::UnexpectedCertificate);
        }
    }

    if let Some(name) = line.names().find(|name| is_never_looked_up(name)) {
        let name = Printable::excerpt(name);
        let problem = format!("OpenSSH never looks for the name {name}");
        let remedy = "write it bare for port 22, otherwise as [host]:port";
        report.add(place, Kind::Ignored, problem, remedy);
    }
}

/// ssh puts a name in brackets only to add a port other than 22.
fn is_never_looked_up(name: &[u8]) -> bool {
    name.starts_with(b"[") && (name.ends_with(b"]:22") || name.ends_with(b"]"))
}

/// Among the `lines` of one key, reports those with the marker and hosts of an earlier one.
fn check_duplicates(path: &Path, lines: &[Line<'_>], report: &mut Report) {
    let mut first_lines = HashMap::new();

    for line in lines {
        let hosts = line.record.hosts().to_ascii_lowercase();
        let first = *first_lines
            .entry((line.marker, hosts))
            .or_insert(line.number);

        if first != line.number {
            let place = Place::line(path, line.number);
            let problem = format!("line {first} says the same");
            report.add(place, Kind::Duplicate, problem, "delete this line");
        }
    }
}

/// Among the `lines` of `key`, reports those that list it for a host for which it is revoked.
fn check_conflicts(
    path: &Path,
    key: &Credential,
    lines: &[Line<'_>],
    now: SystemTime,
    report: &mut Report,
) {
    let revocations: Vec<_> = lines
        .iter()
        .filter(|line| line.is_revocation())
        .take(MAX_COMPARED)
        .collect();

    for listing in lines.iter().filter(|line| !line.is_revocation()) {
        let conflict = revocations
            .iter()
            .find(|revocation| share_a_host(listing, revocation, key, now));

        if let Some(Line { number, .. }) = conflict {
            let place = Place::line(path, listing.number);
            let problem = format!("line {number} revokes the key that this line admits");
            report.add(place, Kind::Conflict, problem, "delete this line");
        }
    }
}

/// Whether some host matches both lines.
///
/// Hashes and wildcards cannot be compared with each other, so this looks up the names that either
/// line spells out. It misses an overlap between two lines that spell out none.
fn share_a_host(
    listing: &Line<'_>,
    revocation: &Line<'_>,
    key: &Credential,
    now: SystemTime,
) -> bool {
    let revoked_hosts = revocation.record.hosts();
    if revoked_hosts == b"*" || revoked_hosts.eq_ignore_ascii_case(listing.record.hosts()) {
        return true;
    }

    let mut both_lines = KnownHosts::default();
    for line in [listing, revocation] {
        // Odd bytes at the start of a line can make it unreadable as a file of its own.
        let Ok(document) = Document::parse(line.record.to_line()) else {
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
fn literal_hosts(line: &Line<'_>) -> impl Iterator<Item = Host> {
    line.names()
        .take(MAX_COMPARED)
        .filter_map(|name| str::from_utf8(name).ok()?.parse().ok())
}

/// How many of a key's revocations, and of a line's names, are tried. This keeps the cost linear.
const MAX_COMPARED: usize = 32;
