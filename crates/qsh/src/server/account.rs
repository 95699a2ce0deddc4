//! The Unix account that commands run as, and the environment that they inherit.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use nix::unistd::{Uid, User};

/// The account that commands run as: always the one that runs the server.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Account {
    /// The login name.
    pub name: String,
    /// The home folder, where commands start.
    pub home: PathBuf,
    /// The shell that runs them.
    pub shell: PathBuf,
    /// What commands find in their environment, beside the variables that sshd sets.
    pub environment: Vec<(OsString, OsString)>,
}

impl Account {
    /// This process's account, with `home` as its home folder.
    ///
    /// A user id that the system does not list is named by its number, and gets `/bin/sh`.
    pub fn current(home: impl Into<PathBuf>) -> Self {
        let uid = Uid::effective();
        let mut account = Self {
            name: uid.to_string(),
            home: home.into(),
            shell: DEFAULT_SHELL.into(),
            environment: vec![("PATH".into(), DEFAULT_PATH.into())],
        };

        // A container often has no entry for its user, or no user database at all.
        if let Ok(Some(user)) = User::from_uid(uid) {
            account.name = user.name;
            if !user.shell.as_os_str().is_empty() {
                account.shell = user.shell;
            }
        }
        account
    }

    /// Takes the search path, locale and time zone from `variables`.
    ///
    /// The rest, such as `SSH_AUTH_SOCK` and any tokens, stays out of sessions.
    #[must_use]
    pub fn inheriting(mut self, variables: impl IntoIterator<Item = (OsString, OsString)>) -> Self {
        for (name, value) in variables {
            if is_inherited(&name) {
                self.environment.push((name, value));
            }
        }
        self
    }
}

fn is_inherited(name: &OsStr) -> bool {
    let Some(name) = name.to_str() else {
        return false;
    };
    matches!(name, "PATH" | "LANG" | "TZ") || name.starts_with("LC_")
}

const DEFAULT_SHELL: &str = "/bin/sh";
const DEFAULT_PATH: &str = "/usr/local/bin:/usr/bin:/bin";
