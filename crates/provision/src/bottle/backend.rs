//! The three ways into a bottle's home. None follows a link that the agent may have planted.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use safefs::Input;

use super::Account;
use crate::{Context, Error, program};

/// Where a plan is carried out.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Backend {
    /// A running container, through Docker or Podman.
    Docker(String),
    /// A running smolvm machine.
    Smolvm(String),
    /// A folder that stands for the home.
    Folder(PathBuf),
}

pub(super) struct Home<'a> {
    backend: &'a Backend,
    account: &'a Account,
    program: PathBuf,
    root: PathBuf,
}

impl<'a> Home<'a> {
    pub(super) fn open(
        context: &Context,
        backend: &'a Backend,
        account: &'a Account,
    ) -> Result<Self, Error> {
        let (program, root) = match backend {
            Backend::Docker(name) | Backend::Smolvm(name)
                if !name.starts_with(|c: char| c.is_ascii_alphanumeric())
                    || name.contains([':', '/']) =>
            {
                return Err(Error::new(format_args!(
                    "{name} is not the name of a container or a machine"
                )));
            }
            Backend::Docker(_) => (
                context.runtime(None, ["docker", "podman"]),
                account.home.clone().into(),
            ),
            Backend::Smolvm(_) => ("smolvm".into(), account.home.clone().into()),
            Backend::Folder(folder) => (PathBuf::new(), context.folder.join(folder)),
        };
        let home = Self {
            backend,
            account,
            program,
            root,
        };
        // A machine that has just booted takes a moment to answer.
        let deadline = Instant::now() + Duration::from_secs(5);
        while matches!(backend, Backend::Smolvm(_))
            && !home.attempt(&mut home.exec(&["true"]))?.status.success()
            && Instant::now() < deadline
        {
            std::thread::sleep(Duration::from_millis(200));
        }
        Ok(home)
    }

    /// A file's bytes. A missing one reads as empty.
    pub(super) fn read(&self, path: &str) -> Result<Vec<u8>, Error> {
        let full = self.root.join(path);
        let steps: Vec<_> = full
            .ancestors()
            .take_while(|step| *step != self.root)
            .collect();
        let planted = || {
            Error::new(format_args!(
                "{path}, or a folder above it, is a symbolic link or a special file"
            ))
            .remedied_by("remove it")
        };
        if matches!(self.backend, Backend::Folder(_)) {
            if steps.iter().any(|step| step.is_symlink()) || (full.exists() && !full.is_file()) {
                return Err(planted());
            }
            return Ok(Input::open_if_present(&full, manifest::LIMIT)?
                .map(|input| input.read())
                .transpose()?
                .unwrap_or_default());
        }
        let mut command = self.exec(&["sh", "-c", READ, "sh"]);
        let output = self.attempt(command.args(steps))?;
        match output.status.code() {
            Some(0) => Ok(output.stdout),
            Some(PLANTED) => Err(planted()),
            _ => Err(program::failed(&command, &output)),
        }
    }

    /// Makes private folders.
    pub(super) fn prepare(&self, folders: &[&str]) -> Result<(), Error> {
        for folder in folders {
            match self.backend {
                Backend::Folder(_) => safefs::create_private_dir(&self.root.join(folder))?,
                _ => self
                    .run(&["mkdir", "-p"], folder)
                    .and_then(|()| self.own(folder, 0o700))?,
            }
        }
        Ok(())
    }

    pub(super) fn write(&self, path: &str, bytes: &[u8], mode: u32) -> Result<(), Error> {
        let (Backend::Docker(name) | Backend::Smolvm(name)) = self.backend else {
            safefs::replace(&self.root.join(path), bytes, mode)?;
            return self.own(path, mode);
        };
        // The copy keeps this file's mode, so a key is never open to others on either side.
        let folder = tempfile::tempdir().map_err(Error::new)?;
        let staged = folder
            .path()
            .join(Path::new(path).file_name().unwrap_or_default());
        safefs::create(&staged, bytes, safefs::PRIVATE)?;
        let mut command = Command::new(&self.program);
        command
            .args(matches!(self.backend, Backend::Smolvm(_)).then_some("machine"))
            .arg("cp")
            .arg(&staged);
        self.succeed(command.arg(format!("{name}:{}", self.root.join(path).display())))?;
        self.own(path, mode)
    }

    /// Copies arrive as root's. In a plain folder, the files stay the caller's.
    pub(super) fn own(&self, path: &str, mode: u32) -> Result<(), Error> {
        let (full, user) = (self.root.join(path), &self.account.user);
        if matches!(self.backend, Backend::Folder(_)) {
            let is_right =
                fs::metadata(&full).is_ok_and(|found| found.permissions().mode() & 0o777 == mode);
            return if is_right {
                Ok(())
            } else {
                Ok(fs::set_permissions(&full, Permissions::from_mode(mode))
                    .map_err(safefs::Error::writing(&full))?)
            };
        }
        // Not every user has a group of the same name.
        self.run(&["chown", &format!("{user}:{user}")], path)
            .or_else(|_| self.run(&["chown", user], path))?;
        self.run(&["chmod", &format!("{mode:o}")], path)
    }

    pub(super) fn remove(&self, path: &str) -> Result<(), Error> {
        let full = self.root.join(path);
        match self.backend {
            Backend::Folder(_) if safefs::exists(&full) => {
                Ok(fs::remove_file(&full).map_err(safefs::Error::writing(&full))?)
            }
            Backend::Folder(_) => Ok(()),
            _ => self.run(&["rm", "-f"], path),
        }
    }

    fn run(&self, words: &[&str], path: &str) -> Result<(), Error> {
        self.succeed(self.exec(words).arg(self.root.join(path)))
    }

    /// A command that runs as root in the bottle.
    fn exec(&self, words: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        match self.backend {
            Backend::Docker(name) => command.args(["exec", "-u", "0", name]),
            Backend::Smolvm(name) => command.args(["machine", "exec", "--name", name, "--"]),
            Backend::Folder(_) => &mut command,
        };
        command.args(words);
        command
    }

    fn succeed(&self, command: &mut Command) -> Result<(), Error> {
        let output = self.attempt(command)?;
        if output.status.success() {
            Ok(())
        } else {
            Err(program::failed(command, &output))
        }
    }

    /// smolvm now and then kills a command soon after boot, and then it is run once more.
    fn attempt(&self, command: &mut Command) -> Result<Output, Error> {
        let output = program::output(command)?;
        if matches!(self.backend, Backend::Smolvm(_)) && output.status.code() == Some(137) {
            std::thread::sleep(Duration::from_secs(1));
            return program::output(command);
        }
        Ok(output)
    }
}

/// Prints the first path, unless any of the paths is a link.
const READ: &str = r#"for step; do [ ! -L "$step" ] || exit 3; done; if [ -f "$1" ]; then cat "$1"; elif [ -e "$1" ]; then exit 3; fi"#;
const PLANTED: i32 = 3;
