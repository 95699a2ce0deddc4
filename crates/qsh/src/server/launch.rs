//! Starts a session's shell, on pipes or on a terminal.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Stdio;

use process_wrap::tokio::{ChildWrapper, CommandWrap, ProcessSession};
use pty_process::Pty;
use tokio::process::{ChildStderr, ChildStdin, ChildStdout};

use super::Account;
use super::process::Process;
use crate::session::Size;

/// What to start.
pub(super) struct Launch<'a> {
    pub(super) account: &'a Account,
    /// The text for the shell's `-c`. Without it, the shell is a login shell.
    pub(super) command: Option<&'a [u8]>,
    /// The session's own variables, which override the account's.
    pub(super) environment: Vec<(OsString, OsString)>,
}

impl Launch<'_> {
    pub(super) fn with_pipes(self) -> io::Result<(Process, Io)> {
        let mut command = CommandWrap::with_new(&self.account.shell, |command| {
            command
                .arg0(self.arg0())
                .args(self.arguments())
                .current_dir(self.working_folder())
                .env_clear()
                .envs(self.variables())
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped());
        });

        // The wrapper is there only to call `setsid`. It is taken off again, because its `wait`
        // would wait for the whole process group.
        let mut child = command.wrap(ProcessSession).spawn()?.into_inner();

        let pipes =
            Pipes::take(&mut *child).ok_or_else(|| io::Error::other("the shell has no pipes"))?;
        Ok((Process::new(child), Io::Pipes(pipes)))
    }

    pub(super) fn with_terminal(self, size: Size) -> io::Result<(Process, Io)> {
        let (pty, pts) = pty_process::open().map_err(io::Error::other)?;
        pty.resize(pty_size(size)).map_err(io::Error::other)?;

        let child = pty_process::Command::new(&self.account.shell)
            .arg0(self.arg0())
            .args(self.arguments())
            .current_dir(self.working_folder())
            .env_clear()
            .envs(self.variables())
            .spawn(pts)
            .map_err(io::Error::other)?;
        Ok((Process::new(Box::new(child)), Io::Terminal(pty)))
    }

    /// The shell's own name. A leading dash tells it that it is a login shell.
    fn arg0(&self) -> OsString {
        let mut arg0 = OsString::new();
        if self.command.is_none() {
            arg0.push("-");
        }
        if let Some(name) = self.account.shell.file_name() {
            arg0.push(name);
        }
        arg0
    }

    fn arguments(&self) -> Vec<&OsStr> {
        match self.command {
            Some(command) => vec![OsStr::new("-c"), OsStr::from_bytes(command)],
            None => Vec::new(),
        }
    }

    /// An account whose home folder is missing can still log in, as with sshd.
    fn working_folder(&self) -> &Path {
        if self.account.home.is_dir() {
            &self.account.home
        } else {
            Path::new("/")
        }
    }

    /// The whole environment. Of two variables with one name the later counts, so the ones that
    /// identify the account come last.
    fn variables(&self) -> impl Iterator<Item = (&OsStr, &OsStr)> {
        let account = self.account;
        let identity = [
            (OsStr::new("USER"), OsStr::new(&account.name)),
            (OsStr::new("LOGNAME"), OsStr::new(&account.name)),
            (OsStr::new("HOME"), account.home.as_os_str()),
            (OsStr::new("SHELL"), account.shell.as_os_str()),
        ];

        account
            .environment
            .iter()
            .chain(&self.environment)
            .map(|(name, value)| (name.as_os_str(), value.as_os_str()))
            .chain(identity)
    }
}

/// The server's ends of a command's input and output.
pub(super) enum Io {
    Pipes(Pipes),
    Terminal(Pty),
}

pub(super) struct Pipes {
    pub(super) stdin: ChildStdin,
    pub(super) stdout: ChildStdout,
    pub(super) stderr: ChildStderr,
}

impl Pipes {
    fn take(child: &mut dyn ChildWrapper) -> Option<Self> {
        Some(Self {
            stdin: child.stdin().take()?,
            stdout: child.stdout().take()?,
            stderr: child.stderr().take()?,
        })
    }
}

pub(super) fn pty_size(size: Size) -> pty_process::Size {
    pty_process::Size::new(size.rows, size.columns)
}
