//! Says how to put an unsafe owner or mode right, in a way that is safe to follow as root.
//!
//! A command is given only for what is plainly the user's own. It names the real file, never a
//! link to it. A folder that others rely on, such as `/tmp`, is left alone.

use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};

use super::owner::Status;
use super::{ROOT_UID, sys};
use crate::ErrorKind;
use crate::text::Printable;

/// How to put an unsafe owner or mode right. [`Error::remedy`](crate::Error::remedy) gives it.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Remedy {
    /// A shell command, with its path quoted.
    Command(String),
    /// What to do where no command is safe to suggest.
    Advice(String),
}

impl Remedy {
    /// The remedy for a problem at `path`, which was found in checking the file `checked`.
    ///
    /// `home` is the home folder of the user whose file that should be.
    pub(crate) fn of(
        kind: &ErrorKind,
        path: &Path,
        checked: &Path,
        home: Option<&Path>,
    ) -> Option<Self> {
        let command = match kind {
            ErrorKind::Exposed(_) => "chmod 600".to_owned(),
            ErrorKind::Writable(_) => "chmod go-w".to_owned(),
            ErrorKind::ForeignOwner { expected, .. } => format!("chown {expected}"),
            _ => return None,
        };

        let Some(target) = Target::examine(path) else {
            return Some(Self::Advice(USE_OWN_FOLDER.to_owned()));
        };
        let home = home.and_then(Target::examine).filter(Target::can_be_home);

        Some(match target.obstacle(kind, checked, home.as_ref()) {
            Some(advice) => Self::Advice(advice),
            None => Self::Command(format!("{command} {}", target.shell_word(path))),
        })
    }
}

/// Writes the command or the advice by itself.
impl fmt::Display for Remedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Command(text) | Self::Advice(text)) = self;
        f.write_str(text)
    }
}

/// The file or folder that a command would change.
struct Target {
    real_path: PathBuf,
    file_type: fs::FileType,
    status: Status,
}

impl Target {
    /// Gives `None` for what cannot be examined, since no command is known to be safe for that.
    fn examine(path: &Path) -> Option<Self> {
        let real_path = fs::canonicalize(path).ok()?;
        let metadata = fs::metadata(&real_path).ok()?;
        Some(Self {
            real_path,
            file_type: metadata.file_type(),
            status: sys::status(&metadata)?,
        })
    }

    /// Why no command should change this, and what to do instead.
    fn obstacle(&self, kind: &ErrorKind, checked: &Path, home: Option<&Self>) -> Option<String> {
        let is_in_home = home.is_some_and(|home| self.real_path.starts_with(&home.real_path));

        if self.file_type.is_dir() {
            let is_own = is_in_home || self.real_path.ends_with(".ssh");
            if !is_own || self.status.mode & STICKY != 0 {
                return Some(format!(
                    "others may rely on this folder, so {USE_OWN_FOLDER}"
                ));
            }
        } else if !self.file_type.is_file() {
            return Some(USE_OWN_FOLDER.to_owned());
        } else if !is_in_home && self.is_linked_from_afar(checked) {
            let target = Printable::path(&self.real_path);
            return Some(format!(
                "a link leads to {target}, which others may rely on, so replace the link with a \
                 file of your own"
            ));
        }

        let ErrorKind::ForeignOwner { expected, .. } = kind else {
            return None;
        };

        // With sudo, the home folder may well be that of another user.
        let is_own_home = home.is_some_and(|home| [*expected, ROOT_UID].contains(&home.status.uid));
        let has_other_names = self.file_type.is_file() && self.status.links > 1;
        if !is_in_home || !is_own_home || has_other_names {
            return Some(format!("run this as that user, or {USE_OWN_FOLDER}"));
        }
        None
    }

    /// Whether `checked` reaches this file through a link that leaves the folder above its own.
    ///
    /// For `~/.ssh/id_rsa` that folder is the home, where people keep the targets of such links.
    fn is_linked_from_afar(&self, checked: &Path) -> bool {
        let Ok(checked) = std::path::absolute(checked) else {
            return true;
        };
        let folder = checked.parent().unwrap_or(&checked);
        if !checked.is_symlink() && !folder.is_symlink() {
            return false;
        }

        let around = folder.parent().and_then(Self::examine);
        !around.is_some_and(|around| {
            around.can_be_home() && self.real_path.starts_with(&around.real_path)
        })
    }

    /// Service accounts and containers often have `/` or `/tmp` for a home.
    fn can_be_home(&self) -> bool {
        self.real_path.parent().is_some() && self.status.mode & STICKY == 0
    }

    /// The path as it was given if no link is on its way, and otherwise the real one.
    fn shell_word(&self, given: &Path) -> String {
        if std::path::absolute(given).is_ok_and(|absolute| absolute == self.real_path) {
            return Printable::shell_path(given);
        }
        Printable::shell_path(&self.real_path)
    }
}

/// The bit that marks a folder as made for sharing.
const STICKY: u32 = 0o1000;
const USE_OWN_FOLDER: &str = "keep the file in a folder that only you can change, such as ~/.ssh";
