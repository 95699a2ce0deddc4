//! What the library takes from its surroundings, and how it speaks to the user.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::{fmt, io};

use keymat::agent::Agent;
use vault::{Silent, Ui};

use crate::log::{Action, Actor, Log};
use crate::store::Layout;
use crate::{Owner, Secret};

/// Everything that a command takes from its surroundings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Context {
    /// The home folder, which holds the store.
    pub home: PathBuf,
    /// The working folder, from which the repository is found.
    pub folder: PathBuf,
    /// Whose store to use.
    pub owner: Owner,
    /// The value of `XDG_RUNTIME_DIR`, the first choice of folder for the daemon's socket.
    pub runtime: Option<PathBuf>,
    /// The ssh-agent, if there is one.
    pub agent: Option<Agent>,
    /// Private keys or age identity files to try before the usual ones.
    pub keys: Vec<PathBuf>,
    /// Answers prompts, and shows warnings and hints. Those are also `tracing` events.
    pub ui: Arc<dyn Ui>,
    /// Reads an environment variable.
    pub variable: fn(&str) -> Option<OsString>,
    /// Makes the command that starts the daemon.
    ///
    /// That command must call [`daemon::serve`](crate::daemon::serve) with a context like this
    /// one. Without it, keys can be unlocked only if a daemon is already running.
    pub daemon: Option<fn(&Self) -> io::Result<Command>>,
}

#[derive(Clone, Copy)]
enum Severity {
    Warning,
    Hint,
}

impl Context {
    /// The default owner's store in `home`, with no agent, prompts, variables or daemon.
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

    /// The log of what was done with the owner's keys.
    pub fn log(&self) -> Log {
        Log::new(Layout::new(self).log())
    }

    /// Adds what this process did to the log. It is already done, so a failure is only a warning.
    pub(crate) fn record(&self, action: Action, subjects: &[String]) {
        if let Err(error) = self.log().append(action, subjects, &Actor::this_process()) {
            self.warn(error);
        }
    }

    /// The value of an environment variable. An empty one counts as unset.
    pub(crate) fn read_variable(&self, name: &str) -> Option<Secret> {
        let value = (self.variable)(name)?;
        if value.is_empty() {
            return None;
        }
        Some(value.into_vec().into())
    }

    pub(crate) fn warn(&self, text: impl fmt::Display) {
        self.notify(Severity::Warning, &text);
    }

    pub(crate) fn hint(&self, text: impl fmt::Display) {
        self.notify(Severity::Hint, &text);
    }

    /// Every message goes through here, so that `tracing` and the [`Ui`] hear the same things.
    fn notify(&self, severity: Severity, text: &dyn fmt::Display) {
        match severity {
            Severity::Warning => {
                // The subscriber puts the prefix on an event of this level.
                tracing::warn!("{text}");
                self.ui.tell(&format!("warning: {text}"));
            }
            Severity::Hint => {
                let line = format!("hint: {text}");
                tracing::info!("{line}");
                self.ui.tell(&line);
            }
        }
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
