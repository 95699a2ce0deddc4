//! A scratch home folder, which keeps a test away from the developer's own files.

use std::fs::{self, DirBuilder};
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
#[cfg(unix)]
use std::{ffi::OsStr, fs::Permissions, process::Command};

use tempfile::TempDir;

#[cfg(unix)]
use crate::Run;

/// A private temporary folder with an empty `.ssh`, which is deleted when this is dropped.
///
/// The methods take names relative to the folder.
#[derive(Debug)]
pub struct Home(TempDir);

impl Home {
    /// Creates the folder.
    pub fn new() -> Self {
        let home = Self(TempDir::with_prefix("keymat-").unwrap());
        #[cfg(unix)]
        home.chmod("", 0o700);
        create_private_folders(&home.join(".ssh"));
        home
    }

    /// The folder's path.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// The full path of `name`.
    pub fn join(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path().join(name)
    }

    /// The full path of `name`, as a string.
    pub fn name(&self, name: &str) -> String {
        self.join(name).to_str().unwrap().into()
    }

    /// Writes a file with mode 0600, creating its folders, and returns its full path.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.join(name);
        create_private_folders(path.parent().unwrap());
        fs::write(&path, bytes).unwrap();
        #[cfg(unix)]
        self.chmod(name, 0o600);
        path
    }

    /// Like [`Self::write`], with the contents of the file `source`.
    pub fn copy(&self, name: &str, source: impl AsRef<Path>) -> PathBuf {
        self.write(name, fs::read(source).unwrap())
    }

    /// Reads a text file.
    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.join(name)).unwrap()
    }

    /// The names of the entries at the top of the folder, sorted.
    pub fn list(&self) -> Vec<String> {
        let entries = fs::read_dir(self.path()).unwrap();
        let mut names: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }
}

#[cfg(unix)]
impl Home {
    /// Sets the permission bits of a file or folder.
    pub fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.join(name), Permissions::from_mode(mode)).unwrap();
    }

    /// The permission bits of a file or folder.
    pub fn mode(&self, name: &str) -> u32 {
        fs::metadata(self.join(name)).unwrap().permissions().mode() & 0o7777
    }

    /// A command that starts here, with this as its `HOME` and little else in its environment.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        // sshd is in /usr/sbin, which an ordinary user's PATH may lack.
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());

        let mut command = Command::new(program);
        command
            .current_dir(self.path())
            .env_clear()
            .env("HOME", self.path())
            .env("TZ", "UTC")
            .env("PATH", path);
        command
    }

    /// Runs a script with `sh -e`, which must succeed, and returns its stdout.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.command("sh").args(["-ec", script]).run().ok()
    }

    /// Makes a key with the real `ssh-keygen`, and returns its public key line.
    pub fn keygen(&self, name: &str, options: &str) -> String {
        self.sh(&format!("ssh-keygen -q -N '' -C test -f {name} {options}"));
        self.read(&format!("{name}.pub")).trim().into()
    }
}

impl Default for Home {
    fn default() -> Self {
        Self::new()
    }
}

fn create_private_folders(path: &Path) {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    builder.recursive(true).create(path).unwrap();
}
