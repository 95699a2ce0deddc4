//! Follows a path one name at a time, holding each folder open.
//!
//! Root often writes in a folder that a user controls. The user can put a symbolic link anywhere
//! in it, at any moment. So we follow each link ourselves, and note who could have planted it.
//! Root then writes only to what that user owns, and could have changed without root's help.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Component, Path, PathBuf};
use std::{io, mem};

use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::effective_uid;
use crate::file::{NewFile, ROOT_UID};
use crate::{Error, ErrorKind};

/// Creates a folder and its missing parents.
pub(in crate::file) fn create_folders(path: &Path, purpose: NewFile) -> Result<(), Error> {
    let mut walk = Walk::start(path)?;

    // The missing target of a link is not made: it may be on a disk that is not mounted.
    for name in mem::take(&mut walk.pending).into_iter().rev() {
        walk.create_if_missing(&name, purpose)?;
        walk.enter(&name)?;

        while let Some(linked_name) = walk.pending.pop() {
            walk.enter(&linked_name)?;
        }
    }
    Ok(())
}

/// A position on the way along a path.
pub(super) struct Walk {
    /// The path as it was given, for errors.
    pub(super) path: PathBuf,
    pub(super) folder: File,
    /// The name by which `folder` was reached.
    folder_name: OsString,
    /// The names still to follow, with the next one last.
    pending: Vec<OsString>,
    /// The users other than root who could have planted one of the links followed so far.
    link_planters: Vec<u32>,
    links_followed: usize,
}

impl Walk {
    /// Walks to the folder that holds `path`, and returns the name that the file has in it.
    pub(super) fn to_parent(path: &Path) -> Result<(Self, OsString), Error> {
        // `Path` overlooks these endings, by which a path can only name a folder.
        let bytes = path.as_os_str().as_encoded_bytes();
        if bytes.ends_with(b"/") || bytes.ends_with(b"/.") {
            return Err(Error::new(path, ErrorKind::NotRegular));
        }

        let mut walk = Self::start(path)?;
        let name = walk.advance_to_last()?;
        Ok((walk, name))
    }

    /// Walks on for as long as `name` is a link, and returns the name of its target.
    pub(super) fn resolve(&mut self, mut name: OsString) -> Result<OsString, Error> {
        while self.follow_link(&name)? {
            name = self.advance_to_last()?;
        }
        Ok(name)
    }

    /// Fails if a link led here that someone other than `owner` could have planted.
    pub(super) fn check_leads_to_own(&self, owner: u32) -> Result<(), Error> {
        match self.link_planters.iter().find(|&&uid| uid != owner) {
            Some(&uid) => Err(Error::new(&self.path, ErrorKind::ForeignLink(uid))),
            None => Ok(()),
        }
    }

    pub(super) fn folder_owner(&self) -> Result<u32, Error> {
        Ok(self.folder.metadata().map_err(self.failure())?.uid())
    }

    /// Gives something that root has just made in this folder to the user that it is for.
    pub(super) fn hand_over(&self, created: &File, is_for_owner: bool) -> io::Result<()> {
        let folder = self.folder.metadata()?;
        if is_for_owner && effective_uid() == ROOT_UID && folder.uid() != ROOT_UID {
            fchown(created, Some(folder.uid()), Some(folder.gid()))?;
        }
        Ok(())
    }

    pub(super) fn is_in_ssh_folder(&self) -> bool {
        self.folder_name == SSH_FOLDER
    }

    /// Whether a trust file that root makes here is for other accounts, although root owns it.
    ///
    /// ssh and sshd read such files with the rights of the user who logs in.
    pub(super) fn is_read_by_others(&self) -> io::Result<bool> {
        if effective_uid() != ROOT_UID || self.folder.metadata()?.uid() != ROOT_UID {
            return Ok(false);
        }

        let parent = rustix::fs::statat(&self.folder, "..", AtFlags::empty())?;
        if self.is_in_ssh_folder() {
            return Ok(parent.st_uid != ROOT_UID);
        }

        let path = std::path::absolute(&self.path)?;
        let is_system_wide = SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder));
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        Ok(is_system_wide || name.starts_with(b"ssh_known_hosts"))
    }

    pub(super) fn failure<E: Into<io::Error>>(&self) -> impl Fn(E) -> Error {
        |error| Error::new(&self.path, ErrorKind::Write(error.into()))
    }

    fn start(path: &Path) -> Result<Self, Error> {
        let first = if path.is_absolute() { "/" } else { "." };
        let folder = rustix::fs::openat(CWD, first, SEARCH, Mode::empty())
            .map_err(|error| Error::new(path, ErrorKind::Write(error.into())))?;

        // The name only says whether this is an SSH folder, and one without a name is not.
        let absolute = std::path::absolute(first).unwrap_or_default();
        let mut walk = Self {
            path: path.to_owned(),
            folder: folder.into(),
            folder_name: absolute.file_name().unwrap_or_default().to_owned(),
            pending: Vec::new(),
            link_planters: Vec::new(),
            links_followed: 0,
        };
        walk.push_path(path);
        Ok(walk)
    }

    fn push_path(&mut self, path: &Path) {
        let names = path.components().filter(|name| *name != Component::CurDir);
        self.pending
            .extend(names.rev().map(|name| name.as_os_str().to_owned()));
    }

    fn advance_to_last(&mut self) -> Result<OsString, Error> {
        while let Some(name) = self.pending.pop() {
            if self.pending.is_empty() {
                return Ok(name);
            }
            self.enter(&name)?;
        }
        Err(Error::new(&self.path, ErrorKind::NotRegular))
    }

    /// Steps into a folder. If `name` is a link, its target is put first on the way instead.
    fn enter(&mut self, name: &OsStr) -> Result<(), Error> {
        let flags = if self.is_in_procfs() {
            SEARCH
        } else if self.follow_link(name)? {
            return Ok(());
        } else {
            SEARCH | OFlags::NOFOLLOW
        };

        let folder = rustix::fs::openat(&self.folder, name, flags, Mode::empty());
        self.folder = folder.map_err(self.failure())?.into();
        name.clone_into(&mut self.folder_name);
        Ok(())
    }

    /// If `name` is a link, puts its target first on the way and returns `true`.
    fn follow_link(&mut self, name: &OsStr) -> Result<bool, Error> {
        let link = match rustix::fs::statat(&self.folder, name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(link) if FileType::from_raw_mode(link.st_mode) == FileType::Symlink => link,
            Ok(_) | Err(Errno::NOENT) => return Ok(false),
            Err(error) => return Err(self.failure()(error)),
        };

        self.links_followed += 1;
        if self.links_followed > MAX_LINKS {
            return Err(self.failure()(Errno::LOOP));
        }

        // The folder's owner can move any link into place, even one that root made.
        if effective_uid() == ROOT_UID {
            let planters = [link.st_uid, self.folder_owner()?];
            self.link_planters
                .extend(planters.into_iter().filter(|&uid| uid != ROOT_UID));
        }

        let target = rustix::fs::readlinkat(&self.folder, name, Vec::new());
        let target = OsString::from_vec(target.map_err(self.failure())?.into_bytes());
        self.push_path(Path::new(&target));
        Ok(true)
    }

    fn create_if_missing(&self, name: &OsStr, purpose: NewFile) -> Result<(), Error> {
        match rustix::fs::statat(&self.folder, name, AtFlags::SYMLINK_NOFOLLOW) {
            Err(Errno::NOENT) => {}
            // Entering it reports whatever else is wrong.
            _ => return Ok(()),
        }

        self.check_leads_to_own(self.folder_owner()?)?;
        self.create_folder(name, purpose).map_err(self.failure())
    }

    fn create_folder(&self, name: &OsStr, purpose: NewFile) -> io::Result<()> {
        match rustix::fs::mkdirat(&self.folder, name, Mode::RWXU) {
            Ok(()) => {}
            // Another process was quicker.
            Err(Errno::EXIST) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        if effective_uid() != ROOT_UID {
            return Ok(());
        }

        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let created = File::from(rustix::fs::openat(
            &self.folder,
            name,
            flags,
            Mode::empty(),
        )?);

        let is_edited = purpose == NewFile::Edited;
        if is_edited && name != SSH_FOLDER && self.is_read_by_others()? {
            return super::set_mode(&created, PUBLIC_FOLDER);
        }
        self.hand_over(
            &created,
            is_edited || name == SSH_FOLDER || self.is_in_ssh_folder(),
        )
    }

    /// Links such as `/proc/PID/root` do not lead where their text says, so only the kernel can
    /// follow them.
    #[cfg(target_os = "linux")]
    fn is_in_procfs(&self) -> bool {
        rustix::fs::fstatfs(&self.folder).is_ok_and(|fs| fs.f_type == rustix::fs::PROC_SUPER_MAGIC)
    }

    #[cfg(not(target_os = "linux"))]
    fn is_in_procfs(&self) -> bool {
        false
    }
}

/// How a folder is opened to look up names in it. On Linux that needs no right to list it.
#[cfg(target_os = "linux")]
const SEARCH: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
#[cfg(not(target_os = "linux"))]
const SEARCH: OFlags = OFlags::DIRECTORY.union(OFlags::CLOEXEC);

/// Linux's own limit for one path.
const MAX_LINKS: usize = 40;
const PUBLIC_FOLDER: u32 = 0o755;
const SSH_FOLDER: &str = ".ssh";
const SYSTEM_FOLDERS: [&str; 3] = ["/etc", "/private/etc", "/usr/local/etc"];
