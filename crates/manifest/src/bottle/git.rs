//! Remotes, and the `insteadOf` rules that send them through the gate.

use std::collections::{HashMap, HashSet};
use std::fmt::{self, Write};
use std::str::FromStr;

use super::Stanza;
use super::stanza::is_word;
use crate::Error;
use crate::tree::Field;

/// A logical name for a repository, and where it is.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Remote {
    /// The name that the gate serves it under.
    pub name: String,
    /// Where it is.
    pub upstream: Upstream,
}

/// `ssh://user@host[:port]/path` or `user@host:path`. `Display` writes it as it was given.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Upstream {
    text: String,
    pub(super) user: String,
    pub(super) host: String,
    pub(super) port: Option<u16>,
    path: String,
}

/// The URL under which the gate serves each remote, as `NAME.git`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Gate(String);

impl Remote {
    pub(super) fn read(name: &str, field: &Field<'_>) -> Result<Self, Error> {
        if !is_word(name, "._-") || name.starts_with('.') {
            return Err(field.error(
                "a remote's name has only letters, digits and ._-, and starts with no . or -",
            ));
        }
        Ok(Self {
            name: name.into(),
            upstream: field.line()?.parse().map_err(|why| field.error(why))?,
        })
    }
}

impl FromStr for Upstream {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let parse = || {
            let (user, rest) = text
                .strip_prefix("ssh://")
                .unwrap_or(text)
                .split_once('@')?;
            let (host, rest) = match rest.strip_prefix('[') {
                Some(bracketed) => bracketed.split_once(']')?,
                None => rest.split_at(rest.find([':', '/'])?),
            };
            let (port, path) = match (text.starts_with("ssh://"), rest.strip_prefix(':')) {
                (true, Some(rest)) => rest
                    .split_once('/')
                    .and_then(|(port, path)| Some((Some(port.parse().ok()?), path)))?,
                (true, None) => (None, rest.strip_prefix('/')?),
                (false, path) => (None, path?),
            };
            let path = path.trim_matches('/');
            let valid = is_word(user, "._-+")
                && is_word(host, "._-:")
                && is_word(path, "._-/~+%@")
                && port != Some(0);
            valid.then(|| Self {
                text: text.into(),
                user: user.into(),
                host: host.into(),
                port,
                path: path.into(),
            })
        };
        parse().ok_or("expected an upstream URL such as ssh://git@host:22/owner/repo.git")
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl FromStr for Gate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let valid = text.contains("://") && is_word(text, "._-/:~+%@[]");
        valid
            .then(|| Self(text.trim_end_matches('/').into()))
            .ok_or("expected a plain URL such as git://git-gate")
    }
}

/// git matches by literal prefix, so any spelling without a rule of its own would pass the gate by.
pub(super) fn render(remotes: &[Remote], stanzas: &[Stanza], gate: &Gate) -> String {
    let aliases = stanzas
        .iter()
        .flat_map(|stanza| stanza.host.split(' ').map(move |alias| (alias, stanza)));
    let (mut by_alias, mut by_endpoint) = (HashMap::new(), HashMap::<_, Vec<_>>::new());
    for (alias, stanza) in aliases.filter(|(alias, _)| !alias.contains(['*', '?', '!'])) {
        by_alias.entry(alias.to_lowercase()).or_insert(stanza);
        by_endpoint
            .entry((stanza.hostname.to_lowercase(), stanza.port))
            .or_default()
            .push((alias, stanza));
    }
    let (mut text, mut seen) = (String::new(), HashSet::new());
    for Remote { name, upstream } in remotes {
        let own = by_alias.get(&upstream.host.to_lowercase());
        let hostname = own.map_or(&upstream.host, |stanza| &stanza.hostname);
        let port = upstream
            .port
            .or(own.map(|stanza| stanza.port))
            .unwrap_or(22);
        let reaching = by_endpoint
            .get(&(hostname.to_lowercase(), port))
            .into_iter()
            .flatten();
        let hosts = [&upstream.host, hostname].map(|host| (host.as_str(), upstream.user.as_str()));

        _ = writeln!(text, "[url \"{}/{name}.git\"]", gate.0);
        let mut rule = |spelling: String| {
            if seen.insert(spelling.clone()) {
                _ = writeln!(text, "\tinsteadOf = {spelling}");
            }
        };
        rule(upstream.text.clone());
        for (host, user) in hosts
            .into_iter()
            .chain(reaching.map(|(alias, stanza)| (*alias, stanza.user.as_str())))
        {
            let host = if host.contains(':') {
                format!("[{host}]")
            } else {
                host.into()
            };
            let stem = upstream.path.strip_suffix(".git").unwrap_or(&upstream.path);
            for user in [
                format!("{}@", upstream.user),
                format!("{user}@"),
                String::new(),
            ] {
                let scp = [":", ":/", ":~/"].map(|joint| format!("{user}{host}{joint}"));
                let urls = ["ssh", "git+ssh", "ssh+git"]
                    .into_iter()
                    .flat_map(|scheme| {
                        let start = format!("{scheme}://{user}{host}");
                        [
                            "/".into(),
                            "/~/".into(),
                            format!(":{port}/"),
                            format!(":{port}/~/"),
                        ]
                        .map(|joint: String| format!("{start}{joint}"))
                    });
                for start in scp.into_iter().chain(urls) {
                    rule(format!("{start}{stem}.git"));
                    rule(format!("{start}{stem}"));
                }
            }
        }
    }
    text
}
