use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use keymat::agent::Agent;
use vault::{Keyring, Silent, Ui};

use crate::Owner;
use crate::daemon::Socket;
use crate::log::Log;
use crate::store::Layout;

/// Everything that a command takes from its surroundings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Context {
    /// The home folder.
    pub home: PathBuf,
    /// The working folder, from which the repository is found.
    pub folder: PathBuf,
    /// Whose store to use.
    pub owner: Owner,
    /// `XDG_RUNTIME_DIR`.
    pub runtime: Option<PathBuf>,
    /// The agent, if there is one.
    pub agent: Option<Agent>,
    /// Keys or identity files to try first.
    pub keys: Vec<PathBuf>,
    /// Takes prompts and warnings.
    pub ui: Arc<dyn Ui>,
    /// Reads an environment variable.
    pub variable: fn(&str) -> Option<OsString>,
    /// Makes a command that calls [`daemon::serve`](crate::daemon::serve) with a context like this one.
    pub daemon: Option<fn(&Self) -> std::io::Result<Command>>,
}

impl Context {
    /// The default owner's store in `home`, with no agent, user, variables or daemon.
    pub fn new(home: &Path, folder: &Path) -> Self {
        Self {
            home: home.to_owned(),
            folder: folder.to_owned(),
            owner: Owner::default(),
            runtime: None,
            agent: None,
            keys: Vec::new(),
            ui: Arc::new(Silent),
            variable: |_| None,
            daemon: None,
        }
    }

    /// The owner's log.
    pub fn log(&self) -> Log {
        Log::new(Layout::new(self).log())
    }

    pub(crate) fn warn(&self, text: impl fmt::Display) {
        self.ui.tell(&format!("warning: {text}"));
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("home", &self.home)
            .field("owner", &self.owner)
            .finish_non_exhaustive()
    }
}

/// One owner's credentials, for the length of one command. It asks for one passphrase at most.
#[derive(Debug)]
pub struct Rack {
    pub(crate) context: Context,
    pub(crate) layout: Layout,
    pub(crate) socket: Socket,
    pub(crate) keyring: Option<Keyring>,
}

impl Rack {
    /// Opens nothing yet.
    pub fn new(context: Context) -> Self {
        Self {
            layout: Layout::new(&context),
            socket: Socket::new(&context),
            keyring: None,
            context,
        }
    }
}
