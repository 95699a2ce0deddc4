//! The few `-o` settings of ssh that programs pass to whatever stands in for it.

use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone)]
pub(crate) enum SshOption {
    Port(u16),
    User(String),
    IdentityFile(PathBuf),
    KnownHosts(PathBuf),
    BatchMode(bool),
    AcceptNew(bool),
    SendGitProtocol,
    /// Asks for what happens anyway.
    Satisfied,
}

impl FromStr for SshOption {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, value) = text.trim().split_once(['=', ' ']).ok_or("expected NAME=VALUE")?;
        let value = value.trim_start_matches(['=', ' ']);
        Ok(match (&*name.to_ascii_lowercase(), &*value.to_ascii_lowercase()) {
            ("port", port) => Self::Port(port.parse().map_err(|_| "the port is not a number")?),
            ("user", _) => Self::User(value.into()),
            ("identityfile", _) => Self::IdentityFile(value.into()),
            ("userknownhostsfile", _) => Self::KnownHosts(value.into()),
            ("batchmode", answer @ ("yes" | "no")) => Self::BatchMode(answer == "yes"),
            ("stricthostkeychecking", "yes") => Self::AcceptNew(false),
            ("stricthostkeychecking", "accept-new") => Self::AcceptNew(true),
            ("sendenv", "git_protocol") => Self::SendGitProtocol,
            ("identitiesonly" | "clearallforwardings", "yes") | ("forwardagent", "no") => {
                Self::Satisfied
            }
            // Ignoring a setting could leave someone less safe than they think.
            _ => return Err("this ssh setting is not supported".into()),
        })
    }
}
