//! The client: checks the host against known_hosts, tries the user's keys, and runs a command.

mod error;
mod keys;
mod login;
mod session;
mod streams;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use authkeys::Policy;
pub use error::{ConnectError, HostRefusal};
use keymat::Fingerprint;
use keymat::agent::Agent;
use keymat::private::Prompt;
use knownhosts::Host;
pub use login::connect;
pub use session::{Client, Session, SessionError};
pub use streams::Streams;

use crate::FOLDERS;
use crate::transport::Family;

/// Where to log in, and with what.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// The server.
    pub host: Host,
    /// Which of its addresses to use.
    pub family: Family,
    /// The home folder, in which the default keys are found.
    pub home: PathBuf,
    /// The files to pool. A new host goes into the first that exists, or else the first.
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
    /// Hears what the user may want to know.
    pub notify: Arc<Notify>,
}

/// Takes a notice, which is safe to print.
pub type Notify = dyn Fn(Level, &dyn fmt::Display) + Send + Sync;

/// How much a notice matters.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Level {
    /// A step taken, for `-v`.
    Detail,
    /// Something that the user should see.
    Warning,
}

impl Config {
    /// The default files in `home`, with no agent, no prompt and no notices.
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
            prompt: Arc::new(|_: keymat::private::Question<'_>| {
                Err(std::io::Error::other("there is no way to ask for it"))
            }),
            notify: Arc::new(|_, _| {}),
        }
    }

    /// `~/.config/qsh/known_hosts` and `~/.ssh/known_hosts`.
    pub fn default_known_hosts(home: &Path) -> [PathBuf; 2] {
        FOLDERS.map(|folder| home.join(folder).join("known_hosts"))
    }

    fn warn(&self, text: impl fmt::Display) {
        (self.notify)(Level::Warning, &text);
    }

    fn detail(&self, text: impl fmt::Display) {
        (self.notify)(Level::Detail, &text);
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("host", &self.host)
            .finish_non_exhaustive()
    }
}
