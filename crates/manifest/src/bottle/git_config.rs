//! Renders the `insteadOf` rules that make git use the gate in place of each remote.
//!
//! git rewrites a URL only if it starts with the exact text of a rule (`url.<base>.insteadOf` in
//! git-config(1)). One repository has many URLs, and one without a rule would bypass the gate. So
//! a rule is written for each combination of host, user, URL syntax and `.git` suffix.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::str::FromStr;

use super::values::is_word;
use super::{DEFAULT_SSH_PORT, Remote, Stanza, Upstream};

/// The base URL of the gate, a git proxy that stands between the sandbox and its remotes.
///
/// The gate serves each remote as `NAME.git` under this URL.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Gate(String);

impl Gate {
    /// The URL, without a slash at its end.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Gate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for Gate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        if !text.contains("://") || !is_word(text, "._-/:~+%@[]") {
            return Err("expected a plain URL such as git://git-gate");
        }
        Ok(Self(text.trim_end_matches('/').into()))
    }
}

/// Renders one `[url]` section for each remote.
pub(super) fn render(remotes: &[Remote], stanzas: &[Stanza], gate: &Gate) -> String {
    let aliases = AliasIndex::new(stanzas);
    let mut config = String::new();
    // If two remotes share a URL, only the first gets a rule for it.
    let mut seen = HashSet::new();

    for remote in remotes {
        config.extend(["[url \"", &gate.0, "/", &remote.name, ".git\"]\n"]);
        for url in equivalent_urls(&remote.upstream, &aliases) {
            if !seen.contains(&url) {
                config.extend(["\tinsteadOf = ", &url, "\n"]);
                seen.insert(url);
            }
        }
    }
    config
}

/// The URLs that lead to `upstream`, starting with its own. Some may be repeated.
fn equivalent_urls(upstream: &Upstream, aliases: &AliasIndex<'_>) -> Vec<String> {
    // The host in the URL may itself be an alias.
    let stanza = aliases.stanza_for(&upstream.host);
    let hostname = stanza.map_or(&upstream.host, |stanza| &stanza.hostname);
    let default_port = stanza.map_or(DEFAULT_SSH_PORT, |stanza| stanza.port);
    let port = upstream.port.unwrap_or(default_port);

    let mut logins = vec![
        Login::new(&upstream.user, &upstream.host),
        Login::new(&upstream.user, hostname),
    ];
    logins.extend(aliases.logins_to(hostname, port));

    let path = upstream.path.strip_suffix(".git").unwrap_or(&upstream.path);
    let mut urls = vec![upstream.to_string()];
    for login in logins {
        for authority in login.authorities(&upstream.user) {
            for prefix in url_prefixes(&authority, port) {
                urls.push(format!("{prefix}{path}.git"));
                urls.push(format!("{prefix}{path}"));
            }
        }
    }
    urls
}

/// Each way to write an SSH URL up to the repository's path. `authority` is `[user@]host`.
fn url_prefixes(authority: &str, port: u16) -> Vec<String> {
    let mut prefixes = vec![
        format!("{authority}:"),
        format!("{authority}:/"),
        format!("{authority}:~/"),
    ];
    for scheme in ["ssh", "git+ssh", "ssh+git"] {
        prefixes.extend([
            format!("{scheme}://{authority}/"),
            format!("{scheme}://{authority}/~/"),
            format!("{scheme}://{authority}:{port}/"),
            format!("{scheme}://{authority}:{port}/~/"),
        ]);
    }
    prefixes
}

/// A name for a server, and the user who logs in under that name.
#[derive(Clone, Copy)]
struct Login<'a> {
    user: &'a str,
    host: &'a str,
}

impl<'a> Login<'a> {
    fn new(user: &'a str, host: &'a str) -> Self {
        Self { user, host }
    }

    /// The host as a URL has it: after the upstream's user, after its own user, and alone.
    fn authorities(self, upstream_user: &str) -> [String; 3] {
        let is_ipv6 = self.host.contains(':');
        let host = if is_ipv6 {
            format!("[{}]", self.host)
        } else {
            self.host.to_owned()
        };

        [
            format!("{upstream_user}@{host}"),
            format!("{}@{host}", self.user),
            host,
        ]
    }
}

/// The aliases in `ssh.config`, for lookups in both directions. Lookups ignore case.
#[derive(Default)]
struct AliasIndex<'a> {
    stanza_by_alias: HashMap<String, &'a Stanza>,
    logins_by_endpoint: HashMap<Endpoint, Vec<Login<'a>>>,
}

impl<'a> AliasIndex<'a> {
    fn new(stanzas: &'a [Stanza]) -> Self {
        let mut index = Self::default();
        for stanza in stanzas {
            for alias in stanza.aliases() {
                // A rule is literal text, so it cannot stand for a pattern.
                if !alias.contains(['*', '?', '!']) {
                    index.insert(alias, stanza);
                }
            }
        }
        index
    }

    fn insert(&mut self, alias: &'a str, stanza: &'a Stanza) {
        // The first stanza for an alias wins, as it does in ssh.
        self.stanza_by_alias
            .entry(alias.to_lowercase())
            .or_insert(stanza);

        self.logins_by_endpoint
            .entry(Endpoint::new(&stanza.hostname, stanza.port))
            .or_default()
            .push(Login::new(&stanza.user, alias));
    }

    fn stanza_for(&self, alias: &str) -> Option<&'a Stanza> {
        self.stanza_by_alias.get(&alias.to_lowercase()).copied()
    }

    /// The aliases that lead to a server, each with its user.
    fn logins_to(&self, hostname: &str, port: u16) -> &[Login<'a>] {
        match self.logins_by_endpoint.get(&Endpoint::new(hostname, port)) {
            Some(logins) => logins,
            None => &[],
        }
    }
}

#[derive(Eq, Hash, PartialEq)]
struct Endpoint {
    hostname: String,
    port: u16,
}

impl Endpoint {
    fn new(hostname: &str, port: u16) -> Self {
        Self {
            hostname: hostname.to_lowercase(),
            port,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gate_is_a_url_that_cannot_end_its_section_header() {
        assert_eq!("git://gate/".parse(), Ok(Gate("git://gate".into())));

        for text in ["gate", "git://a\"]", "git://a b", "git://a\n"] {
            assert!(text.parse::<Gate>().is_err(), "{text:?}");
        }
    }
}
