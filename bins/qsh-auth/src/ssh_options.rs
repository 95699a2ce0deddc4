//! The few `-o` settings of ssh that programs pass to whatever stands in for it.

use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone)]
pub(crate) enum SshOption {
    Port(u16),
    User(String),
    IdentityFile(PathBuf),
    KnownHosts(Vec<PathBuf>),
    BatchMode(bool),
    AcceptNew(bool),
    SendGitProtocol,
    /// Asks for what happens anyway.
    Satisfied,
}

impl FromStr for SshOption {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = text
            .trim()
            .split_once(['=', ' '])
            .ok_or("expected NAME=VALUE")?;
        let value = value.trim_start_matches(['=', ' ']);
        if value.is_empty() {
            return Err("expected NAME=VALUE".into());
        }
        Ok(
            match (&*name.to_ascii_lowercase(), &*value.to_ascii_lowercase()) {
                ("port", port) => Self::Port(port.parse().map_err(|_| "the port is not a number")?),
                ("user", _) => Self::User(value.into()),
                ("identityfile", _) => Self::IdentityFile(path(value)?),
                ("userknownhostsfile", _) => Self::KnownHosts(
                    value
                        .split_whitespace()
                        .map(path)
                        .collect::<Result<_, _>>()?,
                ),
                ("batchmode", answer @ ("yes" | "no")) => Self::BatchMode(answer == "yes"),
                ("stricthostkeychecking", "yes") => Self::AcceptNew(false),
                ("stricthostkeychecking", "accept-new") => Self::AcceptNew(true),
                ("sendenv", "git_protocol") => Self::SendGitProtocol,
                ("identitiesonly" | "clearallforwardings", "yes") | ("forwardagent", "no") => {
                    Self::Satisfied
                }
                // Ignoring a setting could leave someone less safe than they think.
                _ => return Err("this ssh setting is not supported".into()),
            },
        )
    }
}

/// Misreading a path would find no file there, and so none of its revocations.
fn path(word: &str) -> Result<PathBuf, String> {
    if word.contains(['%', '$', '"', '\'', '\\']) || word.eq_ignore_ascii_case("none") {
        return Err("ssh's tokens, quotes and \"none\" are not supported in a path".into());
    }
    match word.strip_prefix("~/") {
        Some(rest) => Ok(console::home()
            .map_err(|failure| failure.message)?
            .join(rest)),
        None if word.starts_with('~') => Err("only ~/ is expanded in a path".into()),
        None => Ok(word.into()),
    }
}
