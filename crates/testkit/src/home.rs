use std::ffi::OsStr;
use std::fs::{self, DirBuilder, Permissions};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::Run;

/// A private temporary folder with an empty `.ssh`, deleted on drop.
#[derive(Debug)]
pub struct Home(TempDir);

impl Home {
    /// Makes one.
    pub fn new() -> Self {
        let home = Self(
            tempfile::Builder::new()
                .prefix("keymat-")
                .tempdir()
                .unwrap(),
        );
        home.chmod("", 0o700);
        DirBuilder::new()
            .mode(0o700)
            .create(home.join(".ssh"))
            .unwrap();
        home
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// A path in the folder.
    pub fn join(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path().join(name)
    }

    /// A path in the folder, as text.
    pub fn name(&self, name: &str) -> String {
        self.join(name).to_str().unwrap().into()
    }

    /// Writes a file of mode 0600, in private folders.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.join(name);
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path.parent().unwrap())
            .unwrap();
        fs::write(&path, bytes).unwrap();
        self.chmod(name, 0o600);
        path
    }

    /// Copies a file in, with mode 0600.
    pub fn copy(&self, name: &str, source: impl AsRef<Path>) -> PathBuf {
        self.write(name, fs::read(source).unwrap())
    }

    /// Reads a text file.
    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.join(name)).unwrap()
    }

    /// Sets a mode.
    pub fn chmod(&self, name: &str, mode: u32) {
        fs::set_permissions(self.join(name), Permissions::from_mode(mode)).unwrap();
    }

    /// Reads a mode.
    pub fn mode(&self, name: &str) -> u32 {
        fs::metadata(self.join(name)).unwrap().permissions().mode() & 0o7777
    }

    /// A command that starts here, with this as its `HOME` and little else in its environment.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.path())
            .env_clear()
            .env("HOME", self.path())
            .env("TZ", "UTC");
        command.env(
            "PATH",
            format!("{}:/usr/sbin", std::env::var("PATH").unwrap()),
        );
        command
    }

    /// Runs a script with `sh -e`, which must succeed, and gives its stdout.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.command("sh").args(["-ec", script]).run().ok()
    }

    /// Makes a key with the real `ssh-keygen`, and gives its public line.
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
