use std::ffi::OsString;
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
        let user = User::from_uid(uid).ok().flatten();
        let (name, shell) = user.map_or((uid.to_string(), PathBuf::new()), |u| (u.name, u.shell));
        let shell = if shell.as_os_str().is_empty() {
            "/bin/sh".into()
        } else {
            shell
        };
        let environment = vec![("PATH".into(), "/usr/local/bin:/usr/bin:/bin".into())];
        Self {
            name,
            home: home.into(),
            shell,
            environment,
        }
    }

    /// Takes the search path, locale and time zone from `variables`.
    ///
    /// The rest, such as `SSH_AUTH_SOCK` and any tokens, stays out of sessions.
    #[must_use]
    pub fn inheriting(mut self, variables: impl IntoIterator<Item = (OsString, OsString)>) -> Self {
        let wanted = |name: &str| matches!(name, "PATH" | "LANG" | "TZ") || name.starts_with("LC_");
        let variables = variables.into_iter();
        self.environment
            .extend(variables.filter(|(name, _)| name.to_str().is_some_and(wanted)));
        self
    }
}
