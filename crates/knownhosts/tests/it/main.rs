//! Lookups, edits, and the comparison with OpenSSH.
#![cfg(test)]

mod api;
mod departures;
mod edit;
mod generate;
mod lookup;
#[cfg(unix)]
mod openssh;
mod patterns;
mod remove;
#[cfg(unix)]
mod russh;
mod sources;

use knownhosts::{Document, KnownHosts, Matches, Verdict};

fn matches(text: impl AsRef<[u8]>, host: &str) -> Matches {
    let mut known = KnownHosts::default();
    known.insert("known_hosts", Document::parse(text.as_ref()).unwrap());
    known.lookup(&host.parse().unwrap())
}

/// The verdict's name and line, as in `Known 3`.
fn judge(matches: &Matches, presented: impl ToString) -> String {
    let presented = presented.to_string().parse().unwrap();
    match matches.verdict(&presented, std::time::SystemTime::now()) {
        Verdict::Known(at) => format!("Known {}", at.line()),
        Verdict::Changed(at) => format!("Changed {}", at.line()),
        Verdict::Revoked(at) => format!("Revoked {}", at.line()),
        Verdict::Unknown => "Unknown".into(),
    }
}
