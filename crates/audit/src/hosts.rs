use std::collections::HashMap;
use std::path::Path;

use keymat::{Credential, KeyError, PublicKey};
use knownhosts::{Document, Host, KnownHosts, LineError, Marker, Record, Verdict};
use safefs::{Input, Limit, Printable};

use crate::{Audit, Kind, Report};

impl Audit {
    pub(crate) fn known_hosts(&self, path: &Path, report: &mut Report) {
        let text = match Input::open(path, Limit::TRUST_FILE).and_then(|input| input.read_text()) {
            Ok(text) => text,
            Err(error) => return report.file(&error),
        };
        report.encoding(path, text.encoding());
        let document = Document::from(text);
        let mut by_key: HashMap<PublicKey, Vec<(usize, Record<'_>)>> = HashMap::new();
        let mut seen = HashMap::new();
        for (line, record) in document.records() {
            let place = (path, Some(line));
            let (marker, key) = match record
                .marker()
                .and_then(|marker| Ok((marker, record.key()?)))
            {
                Ok((marker, found)) => (marker, found.credential),
                Err(LineError::Key(error)) => {
                    report.bad_key(place, &error);
                    continue;
                }
                Err(error) => {
                    report.add(place, Kind::Ignored, error, "correct it, or delete it");
                    continue;
                }
            };
            if let Some((problem, remedy)) = record
                .openssh_incompatibility()
                .and_then(|t| t.split_once("; "))
            {
                report.add(place, Kind::Ignored, problem, remedy);
            }
            if marker != Some(Marker::Revoked) {
                report.if_weak(place, key.key());
                if key.certificate().is_some() {
                    report.bad_key(place, &KeyError::UnexpectedCertificate);
                }
            }
            if let Some(name) = names(&record).find(|name| is_never_consulted(name)) {
                let problem = format_args!(
                    "OpenSSH never looks for the name {}",
                    Printable::excerpt(name)
                );
                report.add(
                    place,
                    Kind::Ignored,
                    problem,
                    "write it bare for port 22, otherwise as [host]:port",
                );
            }
            let first = *seen
                .entry((
                    marker,
                    record.hosts().to_ascii_lowercase(),
                    key.key().clone(),
                ))
                .or_insert(line);
            if first != line {
                let problem = format_args!("line {first} says the same");
                report.add(place, Kind::Duplicate, problem, "delete this line");
            }
            by_key
                .entry(key.key().clone())
                .or_default()
                .push((line, record));
        }
        for (key, lines) in by_key {
            self.conflicts(path, &key.into(), &lines, report);
        }
    }

    /// Reports the lines that list `key` for a host for which it is also revoked.
    fn conflicts(
        &self,
        path: &Path,
        key: &Credential,
        lines: &[(usize, Record<'_>)],
        report: &mut Report,
    ) {
        let (revoking, listing): (Vec<_>, Vec<_>) = lines
            .iter()
            .partition(|(_, record)| record.marker() == Ok(Some(Marker::Revoked)));
        for (line, listed) in listing {
            let mut revoking = revoking.iter().take(MAX_COMPARED);
            if let Some((by, _)) = revoking.find(|(_, revoked)| self.overlap(&listed, revoked, key))
            {
                let problem = format_args!("line {by} revokes the key that this line admits");
                report.add(
                    (path, Some(line)),
                    Kind::Conflict,
                    problem,
                    "delete this line",
                );
            }
        }
    }

    /// Hashes and wildcards cannot be compared, so this tries the names that either line spells out.
    fn overlap(&self, listed: &Record<'_>, revoked: &Record<'_>, key: &Credential) -> bool {
        if revoked.hosts() == b"*" || revoked.hosts().eq_ignore_ascii_case(listed.hosts()) {
            return true;
        }
        let mut pair = KnownHosts::default();
        for record in [listed, revoked] {
            pair.insert("", Document::parse(record.to_line()).unwrap_or_default());
        }
        let spelled = names(listed)
            .take(MAX_COMPARED)
            .chain(names(revoked).take(MAX_COMPARED));
        spelled
            .filter_map(|name| str::from_utf8(name).ok()?.parse::<Host>().ok())
            .any(|host| {
                let matches = pair.lookup(&host);
                matches.entries().len() == 2
                    && matches!(matches.verdict(key, self.now), Verdict::Revoked(_))
            })
    }
}

fn names<'a>(record: &Record<'a>) -> impl Iterator<Item = &'a [u8]> {
    record.hosts().split(|&byte| byte == b',')
}

fn is_never_consulted(name: &[u8]) -> bool {
    name.starts_with(b"[") && (name.ends_with(b"]:22") || name.ends_with(b"]"))
}

/// Keeps the cost linear for a key with very many revocations or names.
const MAX_COMPARED: usize = 32;
