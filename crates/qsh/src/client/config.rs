//! The client's settings, and the notices that it gives while it logs in.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use authkeys::Policy;
use keymat::agent::Agent;
use keymat::private::{Prompt, Question};
use keymat::{Fingerprint, Passphrase};
use knownhosts::Host;

use crate::FOLDERS;
use crate::transport::Family;

/// Where to log in, and with what.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// The server.
    pub host: Host,
    /// Which of the server's addresses to use.
    pub family: Family,
    /// The home folder, in which the default keys are found.
    pub home: PathBuf,
    /// The known_hosts files, which are read as one.
    ///
    /// A new host is saved in the first that exists, or in the first if none does.
    pub known_hosts: Vec<PathBuf>,
    /// Whether to trust and save a host that is not on file.
    pub accept_unknown_host: bool,
    /// Under [`Policy::OpenSsh`], certificates are checked and presented.
    pub policy: Policy,
    /// The only keys to try. Without any, the agent's are tried, then the default files.
    pub keys: Vec<PathBuf>,
    /// The agent, if one may be used.
    pub agent: Option<Agent>,
    /// The only one of the agent's keys to try.
    pub agent_key: Option<Fingerprint>,
    /// Asks for the passphrase of a key, when that key's turn has come.
    pub prompt: Arc<dyn Prompt + Send + Sync>,
    /// Is called with each notice. The notices are `tracing` events too, so this is optional.
    pub notify: Arc<Notify>,
}

impl Config {
    /// The default files in `home`, with no agent, no passphrase prompt and no `notify` callback.
    pub fn new(host: Host, home: &Path) -> Self {
        Self {
            host,
            family: Family::Any,
            home: home.to_owned(),
            known_hosts: Self::default_known_hosts(home).into(),
            accept_unknown_host: false,
            policy: Policy::Strict,
            keys: Vec::new(),
            agent: None,
            agent_key: None,
            prompt: Arc::new(no_prompt),
            notify: Arc::new(|_, _| {}),
        }
    }

    /// `~/.config/qsh/known_hosts` and `~/.ssh/known_hosts`.
    pub fn default_known_hosts(home: &Path) -> [PathBuf; 2] {
        FOLDERS.map(|folder| home.join(folder).join("known_hosts"))
    }

    pub(super) fn warn(&self, text: impl fmt::Display) {
        self.log(Level::Warning, &text);
    }

    pub(super) fn detail(&self, text: impl fmt::Display) {
        self.log(Level::Detail, &text);
    }

    fn log(&self, level: Level, text: &dyn fmt::Display) {
        match level {
            Level::Detail => tracing::debug!("{text}"),
            Level::Warning => tracing::warn!("{text}"),
        }
        (self.notify)(level, text);
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("host", &self.host)
            .finish_non_exhaustive()
    }
}

/// A function that receives the client's notices. Their text is safe to print on a terminal.
pub type Notify = dyn Fn(Level, &dyn fmt::Display) + Send + Sync;

/// How much a notice matters.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Level {
    /// A step of the login, as `-v` shows it. In `tracing` it has the level `DEBUG`.
    Detail,
    /// Something that the user should see. In `tracing` it has the level `WARN`.
    Warning,
}

fn no_prompt(_: Question<'_>) -> io::Result<Passphrase> {
    Err(io::Error::other("there is no way to ask for it"))
}
