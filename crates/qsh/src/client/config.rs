//! The client's settings, and the notices that it gives while it logs in.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use authkeys::Policy;
use keymat::agent::Agent;
use keymat::private::{Prompt, Question};
use keymat::{Fingerprint, Passphrase};
use knownhosts::{DefaultFiles, Host, Sources};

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
    /// The known_hosts files that can vouch for a host, which are read as one.
    ///
    /// A new host is saved in the first that exists, or in the first if none does. A system-wide
    /// file is never written.
    pub known_hosts: Vec<PathBuf>,
    /// The system-wide known_hosts files.
    ///
    /// They can always show a key to be revoked or changed. They vouch for a host only if
    /// `known_hosts` lists them too, as it does by default.
    pub global_known_hosts: Vec<PathBuf>,
    /// Revocation lists, like ssh's `RevokedHostKeys`. If one cannot be read, no host is trusted.
    pub revoked_host_keys: Vec<PathBuf>,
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
    /// The default files, with no agent, no passphrase prompt and no `notify` callback.
    ///
    /// Hosts are looked up in `~/.config/qsh/known_hosts` and in all of ssh's [`DefaultFiles`].
    pub fn new(host: Host, home: &Path) -> Self {
        let [own_file, _] = Self::default_known_hosts(home);
        let ssh_files = DefaultFiles::new(home);

        let mut known_hosts = vec![own_file];
        known_hosts.extend(ssh_files.iter().cloned());

        Self {
            host,
            family: Family::Any,
            home: home.to_owned(),
            known_hosts,
            global_known_hosts: ssh_files.system().to_vec(),
            revoked_host_keys: Vec::new(),
            accept_unknown_host: false,
            policy: Policy::Strict,
            keys: Vec::new(),
            agent: None,
            agent_key: None,
            prompt: Arc::new(no_prompt),
            notify: Arc::new(|_, _| {}),
        }
    }

    /// `~/.config/qsh/known_hosts` and `~/.ssh/known_hosts`, the files in which new hosts are saved.
    pub fn default_known_hosts(home: &Path) -> [PathBuf; 2] {
        FOLDERS.map(|folder| home.join(folder).join("known_hosts"))
    }

    /// The known_hosts files, each in its role.
    pub(super) fn sources(&self) -> Sources {
        let (vouching, deny_only): (Vec<_>, Vec<_>) = self
            .global_known_hosts
            .iter()
            .partition(|path| self.known_hosts.contains(path));

        Sources::new()
            .user_files(self.user_known_hosts())
            .system_files(vouching)
            .deny_only_system_files(deny_only)
    }

    /// The files of `known_hosts` that are not system-wide.
    pub(super) fn user_known_hosts(&self) -> impl Iterator<Item = &PathBuf> {
        self.known_hosts
            .iter()
            .filter(|path| !self.global_known_hosts.contains(path))
    }

    pub(super) fn alert(&self, text: impl fmt::Display) {
        self.log(Level::Alert, &text);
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
            Level::Warning | Level::Alert => tracing::warn!("{text}"),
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
    /// A warning that must be shown even to a user who asked for none: the host is trusted,
    /// although ssh would report a changed key. In `tracing` it has the level `WARN`.
    Alert,
}

fn no_prompt(_: Question<'_>) -> io::Result<Passphrase> {
    Err(io::Error::other("there is no way to ask for it"))
}
