//! Decisions, edits, and the comparison with sshd.
#![cfg(test)]

mod api;
mod decide;
mod edit;
mod effect;
mod generate;
#[cfg(unix)]
mod openssh;
mod order;
#[cfg(all(unix, feature = "russh"))]
mod russh;
#[cfg(unix)]
mod setup;
mod trust;

use authkeys::{AuthorizedKeys, Credential, Decision, Policy, Request, Zone};
use testkit::Key;

/// 2024-01-01T00:00:00Z.
const NOW: u64 = 1_704_067_200;

/// In the text, `K1`, `K2` and `CA` stand for keys.
fn expand(text: &str) -> String {
    let mut lines = Vec::new();
    for line in text.split('\n') {
        let words: Vec<_> = line.split(' ').map(expand_word).collect();
        lines.push(words.join(" "));
    }
    lines.join("\n")
}

fn expand_word(word: &str) -> String {
    match word {
        "K1" => Key::new(1).to_string(),
        "K2" => Key::new(2).to_string(),
        "CA" => Key::new(9).to_string(),
        other => other.into(),
    }
}

fn parse(text: &str) -> AuthorizedKeys {
    AuthorizedKeys::parse(expand(text), "keys").unwrap()
}

/// Decides on `git` coming from 192.0.2.1 at [`NOW`].
fn decide(keys: &AuthorizedKeys, policy: Policy, presented: impl ToString) -> Decision {
    keys.decide(&request(&presented.to_string().parse().unwrap(), policy))
}

fn request(presented: &Credential, policy: Policy) -> Request<'_> {
    Request::new(presented, policy, testkit::at(NOW))
        .from("192.0.2.1".parse().unwrap())
        .user("git")
        .zone(Zone::UTC)
}

/// The decision as text, as in `allowed keys:3`.
fn describe(decision: &Decision) -> String {
    decision.to_string()
}
