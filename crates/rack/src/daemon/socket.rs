use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use safefs::Printable;

use super::peer;
use crate::{Context, Error, Owner, short_hash};

/// Where one owner's daemon listens, in this login session and for this home.
#[derive(Clone, Debug)]
pub(crate) struct Socket {
    pub(super) folder: PathBuf,
    /// Whether the folder is ours to make and verify, rather than the system's.
    own_folder: bool,
    pub(super) home_hash: String,
    /// The file name up to the owner.
    pub(super) stem: String,
    pub(super) owner: Owner,
}

impl Socket {
    pub(crate) fn new(context: &Context) -> Self {
        let uid = rustix::process::geteuid().as_raw();
        let home = fs::canonicalize(&context.home).unwrap_or_else(|_| context.home.clone());
        let home_hash = short_hash(home.as_os_str().as_encoded_bytes(), 8);
        let stem = format!(
            "keyrack.{}.{home_hash}",
            peer::session("self").unwrap_or(u32::MAX)
        );
        let fits = |folder: &Path| {
            folder.as_os_str().len() + stem.len() + context.owner.suffix().len() + 6 <= MAX_PATH
        };

        let runtime = context
            .runtime
            .clone()
            .into_iter()
            .chain([format!("/run/user/{uid}").into()]);
        let is_safe =
            |found: fs::Metadata| found.is_dir() && found.uid() == uid && found.mode() & 0o022 == 0;
        let runtime = runtime.into_iter().find(|folder| {
            folder.is_absolute() && fits(folder) && fs::metadata(folder).is_ok_and(is_safe)
        });
        // Another user can take a name in /tmp first, so that is the last resort.
        let own = || {
            Some(home.join(".rhachet/keyrack/run"))
                .filter(|folder| fits(folder))
                .unwrap_or(format!("/tmp/keyrack-{uid}").into())
        };
        let own_folder = runtime.is_none();
        Self {
            folder: runtime.unwrap_or_else(own),
            own_folder,
            home_hash,
            stem,
            owner: context.owner.clone(),
        }
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.file("sock")
    }

    pub(super) fn file(&self, extension: &str) -> PathBuf {
        self.folder
            .join(format!("{}{}.{extension}", self.stem, self.owner.suffix()))
    }

    /// Makes sure that only this user can put a socket in the folder.
    pub(super) fn prepare(&self) -> Result<(), Error> {
        if !self.own_folder {
            return Ok(());
        }
        safefs::create_private_dir(&self.folder)?;
        let found =
            fs::symlink_metadata(&self.folder).map_err(safefs::Error::reading(&self.folder))?;
        if !found.is_dir()
            || found.uid() != rustix::process::geteuid().as_raw()
            || found.mode() & 0o077 != 0
        {
            let error = Error::system(format_args!(
                "{} is not a private folder of yours",
                Printable::path(&self.folder)
            ));
            return Err(error.remedied_by("remove it, or set XDG_RUNTIME_DIR to one that is"));
        }
        Ok(())
    }
}

/// What a socket's address holds.
const MAX_PATH: usize = if cfg!(target_os = "linux") { 107 } else { 103 };
