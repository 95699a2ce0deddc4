//! Starts a session's shell, and ends everything that it started.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use process_wrap::tokio::{ChildWrapper, CommandWrap, ProcessSession};
use pty_process::Pty;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use tokio::process::{ChildStderr, ChildStdin, ChildStdout};
use tokio::time::{Instant, sleep};

use super::Account;
use crate::blocking;
use crate::session::{Exit, Size};

/// What to start.
pub(super) struct Launch<'a> {
    pub(super) account: &'a Account,
    pub(super) command: Option<&'a [u8]>,
    pub(super) environment: Vec<(OsString, OsString)>,
}

/// A shell that leads a session of its own.
pub(super) struct Process(Box<dyn ChildWrapper>);

pub(super) enum Io {
    Pipes(ChildStdin, ChildStdout, ChildStderr),
    Terminal(Pty),
}

impl Launch<'_> {
    pub(super) fn with_pipes(self) -> io::Result<(Process, Io)> {
        let mut command = CommandWrap::with_new(&self.account.shell, |command| {
            command
                .arg0(self.arg0())
                .args(self.arguments())
                .current_dir(self.folder());
            command.env_clear().envs(self.variables());
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped());
        });
        // The wrapper is wanted only for its setsid; its `wait` would wait for the whole group.
        let mut child = command.wrap(ProcessSession).spawn()?.into_inner();
        match (
            child.stdin().take(),
            child.stdout().take(),
            child.stderr().take(),
        ) {
            (Some(input), Some(output), Some(errors)) => {
                Ok((Process(child), Io::Pipes(input, output, errors)))
            }
            _ => Err(io::Error::other("the shell has no pipes")),
        }
    }

    pub(super) fn with_terminal(self, size: Size) -> io::Result<(Process, Io)> {
        let (pty, pts) = pty_process::open().map_err(io::Error::other)?;
        pty.resize(pty_process::Size::new(size.rows, size.columns))
            .map_err(io::Error::other)?;
        let command = pty_process::Command::new(&self.account.shell).arg0(self.arg0());
        let command = command.args(self.arguments()).current_dir(self.folder());
        let child = command.env_clear().envs(self.variables()).spawn(pts);
        Ok((
            Process(Box::new(child.map_err(io::Error::other)?)),
            Io::Terminal(pty),
        ))
    }

    /// A leading dash tells a shell that it is a login shell.
    fn arg0(&self) -> OsString {
        let mut name = OsString::from(if self.command.is_some() { "" } else { "-" });
        name.push(self.account.shell.file_name().unwrap_or_default());
        name
    }

    fn arguments(&self) -> impl Iterator<Item = &OsStr> {
        self.command
            .into_iter()
            .flat_map(|command| ["-c".as_ref(), OsStr::from_bytes(command)])
    }

    fn folder(&self) -> &Path {
        if self.account.home.is_dir() {
            &self.account.home
        } else {
            Path::new("/")
        }
    }

    fn variables(&self) -> impl Iterator<Item = (&OsStr, &OsStr)> {
        let Account {
            name,
            home,
            shell,
            environment,
        } = self.account;
        let own: [(&str, &OsStr); 4] = [
            ("USER", name.as_ref()),
            ("LOGNAME", name.as_ref()),
            ("HOME", home.as_ref()),
            ("SHELL", shell.as_ref()),
        ];
        let given = environment.iter().chain(&self.environment);
        let given = given.map(|(name, value)| (name.as_os_str(), value.as_os_str()));
        given.chain(own.map(|(name, value)| (name.as_ref(), value)))
    }
}

impl Process {
    pub(super) async fn wait(&mut self) -> io::Result<Exit> {
        let status = self.0.wait().await?;
        let byte = |number: i32| u8::try_from(number).unwrap_or(u8::MAX);
        Ok(match status.signal() {
            Some(signal) => Exit::Signal(byte(signal)),
            None => Exit::Status(status.code().map_or(u8::MAX, byte)),
        })
    }

    /// A function that sends SIGHUP while the pipes are still open, so that the command
    /// does not take an input that was cut off for a complete one.
    pub(super) fn early_hang_up(&self, io: &Io) -> impl FnOnce() + use<> {
        let leader = self.leader().filter(|_| matches!(io, Io::Pipes(..)));
        move || _ = leader.map(|leader| kill_process_group(leader, Signal::HUP))
    }

    /// The shell's id, until it has been reaped.
    fn leader(&self) -> Option<Pid> {
        Pid::from_raw(self.0.id()?.try_into().ok()?)
    }

    /// Hangs up on every process of the session, and kills those left after two seconds.
    ///
    /// The shell is reaped last, so its id cannot pass to a stranger meanwhile.
    pub(super) async fn hang_up(mut self) {
        let Some(leader) = self.leader() else { return };
        let signal = |signals: &'static [Signal]| blocking(move || signal_session(leader, signals));
        let deadline = Instant::now() + GRACE;
        let mut alive = signal(&[Signal::HUP, Signal::CONT]).await;
        while alive && Instant::now() < deadline {
            sleep(Duration::from_millis(50)).await;
            alive = signal(&[]).await;
        }
        // A process may fork between being listed and being killed.
        for _ in 0..10 {
            if !signal(&[Signal::KILL]).await {
                break;
            }
            sleep(Duration::from_millis(10)).await;
        }
        _ = tokio::time::timeout(GRACE, self.0.wait()).await;
    }
}

/// Signals the session's processes, and says whether there may be any.
///
/// A shell with job control gives each job its own group, which only `/proc` reveals.
fn signal_session(leader: Pid, signals: &[Signal]) -> bool {
    let members = std::fs::read_dir("/proc").map(|entries| {
        let pids = entries
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.filter_map(Pid::from_raw)
            .filter_map(|pid| member(pid, leader))
            .collect::<Vec<_>>()
    });
    for &signal in signals {
        _ = kill_process_group(leader, signal);
        for &(pid, _) in members
            .iter()
            .flatten()
            .filter(|(_, group)| *group != leader)
        {
            _ = kill_process(pid, signal);
        }
    }
    !members.is_ok_and(|members| members.is_empty())
}

/// The process and its group, if it is alive in the leader's session.
fn member(pid: Pid, leader: Pid) -> Option<(Pid, Pid)> {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The name in parentheses may hold anything, so the fields are counted from its end.
    let fields = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
    let [state, _parent, group, session] = *fields.split_whitespace().take(4).collect::<Vec<_>>()
    else {
        return None;
    };
    let parse = |text: &str| Pid::from_raw(text.parse().ok().filter(|&id| id > 0)?);
    (state != "Z" && parse(session)? == leader).then_some((pid, parse(group)?))
}

const GRACE: Duration = Duration::from_secs(2);
