//! A home in a running container or virtual machine, reached by running commands in it as root.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::thread;
use std::time::{Duration, Instant};

use safefs::PRIVATE;

use super::{Home, ancestors_below, unsafe_path};
use crate::bottle::Account;
use crate::{Context, Error, ErrorKind, program};

pub(super) struct GuestHome {
    tool: Tool,
    /// The name of the container or the machine.
    name: String,
    user: String,
    root: PathBuf,
}

/// The program through which a guest is reached.
#[derive(Eq, PartialEq)]
enum Tool {
    /// Docker or Podman, which take the same arguments.
    Runtime(PathBuf),
    Smolvm,
}

impl GuestHome {
    pub(super) fn in_container(
        context: &Context,
        name: &str,
        account: &Account,
    ) -> Result<Self, Error> {
        let runtime = context.find_runtime(None, ["docker", "podman"]);
        Self::new(Tool::Runtime(runtime), name, account)
    }

    pub(super) fn in_smolvm(name: &str, account: &Account) -> Result<Self, Error> {
        let home = Self::new(Tool::Smolvm, name, account)?;
        home.wait_for_boot()?;
        Ok(home)
    }

    fn new(tool: Tool, name: &str, account: &Account) -> Result<Self, Error> {
        // The name must not pass for an option, nor change the meaning of `NAME:PATH` in a copy.
        if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) || name.contains([':', '/']) {
            let message = format!("{name} is not the name of a container or a machine");
            return Err(Error::new(ErrorKind::InvalidName, message));
        }

        Ok(Self {
            tool,
            name: name.to_owned(),
            user: account.user.clone(),
            root: PathBuf::from(&account.home),
        })
    }

    /// Gives a machine that has just booted a moment to answer. If it never does, the first real
    /// command reports why.
    fn wait_for_boot(&self) -> Result<(), Error> {
        let deadline = Instant::now() + BOOT_TIMEOUT;
        loop {
            let output = self.output(&mut self.exec_command(&["true"]))?;
            if output.status.success() || Instant::now() >= deadline {
                return Ok(());
            }
            thread::sleep(BOOT_POLL_INTERVAL);
        }
    }

    /// Runs `words` in the guest, with `path` as the last argument.
    fn run_on(&self, words: &[&str], path: &str) -> Result<(), Error> {
        self.run(self.exec_command(words).arg(self.root.join(path)))
    }

    fn exec_command(&self, words: &[&str]) -> Command {
        let mut command = self.tool_command("exec");
        match self.tool {
            Tool::Runtime(_) => command.args(["-u", "0", &self.name]),
            Tool::Smolvm => command.args(["--name", &self.name, "--"]),
        };
        command.args(words);
        command
    }

    fn tool_command(&self, subcommand: &str) -> Command {
        let mut command = match &self.tool {
            Tool::Runtime(program) => Command::new(program),
            Tool::Smolvm => {
                let mut command = Command::new("smolvm");
                command.arg("machine");
                command
            }
        };
        command.arg(subcommand);
        command
    }

    /// Runs a command that must succeed.
    fn run(&self, command: &mut Command) -> Result<(), Error> {
        let output = self.output(command)?;
        if !output.status.success() {
            return Err(program::failed(command, &output));
        }
        Ok(())
    }

    fn output(&self, command: &mut Command) -> Result<Output, Error> {
        let output = program::output(command)?;

        // smolvm sometimes kills a command soon after boot. All of ours are safe to repeat.
        if self.tool == Tool::Smolvm && output.status.code() == Some(STATUS_KILLED) {
            thread::sleep(RETRY_DELAY);
            return program::output(command);
        }
        Ok(output)
    }
}

impl Home for GuestHome {
    fn read(&self, path: &str) -> Result<Vec<u8>, Error> {
        let file = self.root.join(path);
        // The second `sh` becomes `$0`, so that the script's arguments start at `$1`.
        let mut command = self.exec_command(&["sh", "-c", READ_SCRIPT, "sh"]);
        command.args(ancestors_below(&file, &self.root));

        let output = self.output(&mut command)?;
        match output.status.code() {
            Some(0) => Ok(output.stdout),
            Some(STATUS_UNSAFE_PATH) => Err(unsafe_path(path)),
            _ => Err(program::failed(&command, &output)),
        }
    }

    fn write(&self, path: &str, bytes: &[u8]) -> Result<(), Error> {
        // The copy keeps this file's mode, so a key is never open to others on either side.
        let folder = tempfile::tempdir().map_err(|error| Error::wrap(ErrorKind::Io, error))?;
        let file_name = Path::new(path).file_name().unwrap_or_default();
        let local_file = folder.path().join(file_name);
        safefs::create(&local_file, bytes, PRIVATE)?;

        let destination = format!("{}:{}", self.name, self.root.join(path).display());
        self.run(self.tool_command("cp").arg(&local_file).arg(destination))?;

        // A copy arrives as root's.
        self.set_owner_and_mode(path, PRIVATE)
    }

    fn remove(&self, path: &str) -> Result<(), Error> {
        self.run_on(&["rm", "-f"], path)
    }

    fn create_folder(&self, path: &str) -> Result<(), Error> {
        self.run_on(&["mkdir", "-p"], path)?;
        self.set_owner_and_mode(path, 0o700)
    }

    fn set_owner_and_mode(&self, path: &str, mode: u32) -> Result<(), Error> {
        // Not every user has a group of the same name. Any other failure shows in the second try.
        let user_and_group = format!("{0}:{0}", self.user);
        if self.run_on(&["chown", &user_and_group], path).is_err() {
            self.run_on(&["chown", &self.user], path)?;
        }

        self.run_on(&["chmod", &format!("{mode:o}")], path)
    }
}

/// Takes a file and the folders above it, and prints the file if it exists. Exits with
/// [`STATUS_UNSAFE_PATH`] if any of them is a link, or if the file is not a regular one.
const READ_SCRIPT: &str = concat!(
    r#"for step; do [ ! -L "$step" ] || exit 3; done; "#,
    r#"if [ -f "$1" ]; then cat "$1"; elif [ -e "$1" ]; then exit 3; fi"#,
);
const STATUS_UNSAFE_PATH: i32 = 3;
/// The status of a command that SIGKILL ended.
const STATUS_KILLED: i32 = 128 + 9;

const BOOT_TIMEOUT: Duration = Duration::from_secs(5);
const BOOT_POLL_INTERVAL: Duration = Duration::from_millis(200);
const RETRY_DELAY: Duration = Duration::from_secs(1);
