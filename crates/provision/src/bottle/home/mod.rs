//! The ways to reach the files in a bottle's home.

mod folder;
mod guest;

use std::path::{Path, PathBuf};

use self::folder::FolderHome;
use self::guest::GuestHome;
use super::Account;
use crate::{Context, Error, ErrorKind};

/// The sandbox that a plan is applied to.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Backend {
    /// A running container with this name or id, reached through Docker or Podman.
    Docker(String),
    /// A running smolvm machine with this name.
    Smolvm(String),
    /// A folder on the host that stands for the home.
    Folder(PathBuf),
}

/// A bottle's home. Every path is relative to it.
pub(super) trait Home {
    /// A file's bytes. A missing file reads as empty.
    ///
    /// Fails if the file or a folder above it is a symbolic link, which the agent may have planted.
    /// The other methods do not check that, so a file must be read before it is written.
    fn read(&self, path: &str) -> Result<Vec<u8>, Error>;

    /// Writes a file that only the agent can read.
    fn write(&self, path: &str, bytes: &[u8]) -> Result<(), Error>;

    /// Removes a file, if it exists.
    fn remove(&self, path: &str) -> Result<(), Error>;

    /// Makes a folder that only the agent can enter, if it is missing.
    fn create_folder(&self, path: &str) -> Result<(), Error>;

    /// Hands a file or a folder to the agent, with `mode`.
    fn set_owner_and_mode(&self, path: &str, mode: u32) -> Result<(), Error>;
}

pub(super) fn open(
    context: &Context,
    backend: &Backend,
    account: &Account,
) -> Result<Box<dyn Home>, Error> {
    Ok(match backend {
        Backend::Docker(name) => Box::new(GuestHome::in_container(context, name, account)?),
        Backend::Smolvm(name) => Box::new(GuestHome::in_smolvm(name, account)?),
        Backend::Folder(folder) => Box::new(FolderHome::new(context.folder.join(folder))),
    })
}

/// `path` and the folders above it, up to but not including `home`.
fn ancestors_below<'a>(path: &'a Path, home: &'a Path) -> impl Iterator<Item = &'a Path> {
    path.ancestors()
        .take_while(move |ancestor| *ancestor != home)
}

fn unsafe_path(path: &str) -> Error {
    let message = format!("{path}, or a folder above it, is a symbolic link or a special file");
    Error::new(ErrorKind::UnsafePath, message).with_remedy("remove it")
}
