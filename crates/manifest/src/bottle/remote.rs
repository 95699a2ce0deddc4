//! The entries of `git.remotes`, which give each repository a name and an SSH URL.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use super::values::{RemoteName, is_word};
use crate::Error;
use crate::tree::Field;

/// A repository that the sandbox may use.
#[derive(Clone, Debug, Eq, Hash, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Remote {
    /// The name under which the [`Gate`](super::Gate) serves it.
    pub name: String,
    /// Its real URL.
    pub upstream: Upstream,
}

impl Remote {
    /// Reads the map under `git.remotes`.
    pub(super) fn read_all(map: &Field<'_>) -> Result<Vec<Self>, Error> {
        let mut remotes = Vec::new();
        for (key, field) in map.fields()? {
            let RemoteName(name) = field.parse_text(key)?;
            let upstream = field.parse()?;
            remotes.push(Self { name, upstream });
        }
        Ok(remotes)
    }
}

/// A repository's SSH URL: either `ssh://user@host[:port]/path` or `user@host:path`.
///
/// `Display` writes it exactly as it was given.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Upstream {
    text: String,
    pub(super) user: String,
    /// An IPv6 address has no brackets here.
    pub(super) host: String,
    pub(super) port: Option<u16>,
    /// It has no slash at either end.
    pub(super) path: String,
}

impl Upstream {
    /// The URL, exactly as it was given.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The account to log in to.
    pub fn user(&self) -> &str {
        &self.user
    }

    /// The host's name or address. An IPv6 address has no brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port, if the URL names one.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The repository's path, without a slash at either end.
    pub fn path(&self) -> &str {
        &self.path
    }
}

impl FromStr for Upstream {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let parts = match text.strip_prefix("ssh://") {
            Some(rest) => UrlParts::from_ssh_url(rest),
            None => UrlParts::from_scp_form(text),
        };

        match parts {
            Some(parts) if parts.is_valid() => Ok(Self {
                text: text.into(),
                user: parts.user.into(),
                host: parts.host.into(),
                port: parts.port,
                path: parts.path.into(),
            }),
            _ => Err("expected an upstream URL such as ssh://git@host:22/owner/repo.git"),
        }
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// A URL that has been split up, but whose characters have not been checked.
struct UrlParts<'a> {
    user: &'a str,
    host: &'a str,
    port: Option<u16>,
    path: &'a str,
}

impl<'a> UrlParts<'a> {
    /// Splits `user@host[:port]/path`, which follows `ssh://`.
    fn from_ssh_url(text: &'a str) -> Option<Self> {
        let (user, rest) = text.split_once('@')?;
        let (host, rest) = split_host(rest)?;
        let (port, path) = rest.split_once('/')?;

        let port = match port {
            "" => None,
            // The caller has one message for every malformed URL, so the cause is not kept.
            _ => Some(port.strip_prefix(':')?.parse().ok()?),
        };
        Some(Self {
            user,
            host,
            port,
            path: path.trim_matches('/'),
        })
    }

    /// Splits `user@host:path`.
    fn from_scp_form(text: &'a str) -> Option<Self> {
        let (user, rest) = text.split_once('@')?;
        let (host, rest) = split_host(rest)?;
        let path = rest.strip_prefix(':')?;

        Some(Self {
            user,
            host,
            port: None,
            path: path.trim_matches('/'),
        })
    }

    /// Whether every part is safe to write unquoted into a git config.
    fn is_valid(&self) -> bool {
        is_word(self.user, "._-+")
            && is_word(self.host, "._-:")
            && is_word(self.path, "._-/~+%@")
            && self.port != Some(0)
    }
}

/// Splits `text` into the host that it starts with, without any brackets, and the rest.
fn split_host(text: &str) -> Option<(&str, &str)> {
    match text.strip_prefix('[') {
        Some(bracketed) => bracketed.split_once(']'),
        None => Some(text.split_at(text.find([':', '/'])?)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_are_split_into_their_parts() {
        for (text, host, port) in [
            ("ssh://git@host/a/b.git", "host", None),
            ("ssh://git@[::1]:2222/a/b.git/", "::1", Some(2222)),
            ("git@host:a/b.git", "host", None),
            ("git@[::1]:/a/b.git", "::1", None),
        ] {
            let upstream: Upstream = text.parse().unwrap();
            assert_eq!(upstream.user, "git");
            assert_eq!(upstream.host, host);
            assert_eq!(upstream.port, port);
            assert_eq!(upstream.path, "a/b.git");
            assert_eq!(upstream.to_string(), text);
        }
    }

    #[test]
    fn a_malformed_or_unsafe_url_is_refused() {
        for text in [
            "ssh://host/a",
            "ssh://git@host:0/a",
            "ssh://git@host:/a",
            "ssh://git@[::1]22/a",
            "git@host/a",
            "git@-oX:a",
            "git@host:a\"b",
        ] {
            assert!(text.parse::<Upstream>().is_err(), "{text}");
        }
    }
}
