//! A session's running shell: waits for it, or ends it and everything that it started.
//!
//! "Session" here is the Unix one, made by `setsid`. The shell leads it, so the shell's process
//! id is also the id of the session and of its first process group.

use std::os::unix::process::ExitStatusExt;
use std::time::Duration;
use std::{fs, io};

use process_wrap::tokio::ChildWrapper;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use tokio::time::{Instant, sleep, timeout};

use crate::blocking;
use crate::session::Exit;

/// A shell that leads a session of its own.
pub(super) struct Process(Box<dyn ChildWrapper>);

impl Process {
    pub(super) fn new(shell: Box<dyn ChildWrapper>) -> Self {
        Self(shell)
    }

    pub(super) async fn wait(&mut self) -> io::Result<Exit> {
        let status = self.0.wait().await?;
        Ok(match status.signal() {
            Some(signal) => Exit::Signal(byte_or_max(signal)),
            None => Exit::Status(status.code().map_or(u8::MAX, byte_or_max)),
        })
    }

    /// The shell's process group, until the shell has been reaped.
    pub(super) fn group(&self) -> Option<ProcessGroup> {
        self.id().map(ProcessGroup)
    }

    /// Sends SIGHUP to every process of the session, and kills those left after two seconds.
    ///
    /// The shell is reaped last, so that its id cannot pass to an unrelated process meanwhile.
    pub(super) async fn hang_up(mut self) {
        let Some(leader) = self.id() else { return };
        let session = Session { leader };

        // A stopped process acts on SIGHUP only once it is continued.
        let deadline = Instant::now() + GRACE_PERIOD;
        let mut is_alive = session.signal(&[Signal::HUP, Signal::CONT]).await;
        while is_alive && Instant::now() < deadline {
            sleep(GRACE_POLL_INTERVAL).await;
            is_alive = session.is_alive().await;
        }

        // A process may fork between being listed and being killed, so one round may not be enough.
        for _ in 0..MAX_KILL_ROUNDS {
            let was_alive = session.signal(&[Signal::KILL]).await;
            if !was_alive {
                break;
            }
            sleep(KILL_INTERVAL).await;
        }

        // Nobody is left to hear the status, and a shell that cannot be killed is given up on.
        let _ = timeout(GRACE_PERIOD, self.0.wait()).await;
    }

    /// The shell's id, until it has been reaped.
    fn id(&self) -> Option<Pid> {
        let id = i32::try_from(self.0.id()?).ok()?;
        Pid::from_raw(id)
    }
}

/// The process group that a session's shell leads.
#[derive(Clone, Copy)]
pub(super) struct ProcessGroup(Pid);

impl ProcessGroup {
    /// Sends SIGHUP at once.
    pub(super) fn hang_up(self) {
        // The group may have ended already.
        let _ = kill_process_group(self.0, Signal::HUP);
    }
}

/// All the processes that a shell has started, whichever groups they are in.
#[derive(Clone, Copy)]
struct Session {
    leader: Pid,
}

impl Session {
    async fn is_alive(self) -> bool {
        self.signal(&[]).await
    }

    /// Sends `signals` to every process, and returns whether there may have been any.
    async fn signal(self, signals: &'static [Signal]) -> bool {
        blocking(move || self.signal_blocking(signals)).await
    }

    fn signal_blocking(self, signals: &[Signal]) -> bool {
        // Without `/proc`, as on macOS, only the shell's own group can be reached, and it has to
        // be taken for alive.
        let members = self.members();
        let may_be_alive = !members.as_ref().is_ok_and(Vec::is_empty);
        let members = members.unwrap_or_default();

        // A signal fails for a process that has just ended or that belongs to another user, and
        // nothing can be done about either.
        for &signal in signals {
            let _ = kill_process_group(self.leader, signal);

            // A shell with job control gives each job a group of its own.
            for member in &members {
                if member.group != self.leader {
                    let _ = kill_process(member.pid, signal);
                }
            }
        }
        may_be_alive
    }

    /// Lists the session's living processes from `/proc`.
    fn members(self) -> io::Result<Vec<ProcessStat>> {
        let mut members = Vec::new();
        for entry in fs::read_dir("/proc")? {
            // Processes come and go during the listing, and not every entry is a process.
            if let Ok(entry) = entry
                && let Some(pid) = entry.file_name().to_str().and_then(parse_pid)
                && let Some(process) = ProcessStat::read(pid)
                && process.session == self.leader
                && !process.is_zombie
            {
                members.push(process);
            }
        }
        Ok(members)
    }
}

/// Part of `/proc/PID/stat`, as proc(5) describes it.
struct ProcessStat {
    pid: Pid,
    is_zombie: bool,
    group: Pid,
    session: Pid,
}

impl ProcessStat {
    /// Returns `None` if the process has gone, or has no session, as a kernel thread has none.
    fn read(pid: Pid) -> Option<Self> {
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;

        // The name in parentheses may hold any bytes, so the fields are counted from its end.
        let after_name = stat.rsplit(|&byte| byte == b')').next()?;
        let mut fields = str::from_utf8(after_name).ok()?.split_whitespace();
        let state = fields.next()?;
        let _parent = fields.next()?;
        let group = fields.next()?;
        let session = fields.next()?;

        Some(Self {
            pid,
            is_zombie: state == "Z",
            group: parse_pid(group)?,
            session: parse_pid(session)?,
        })
    }
}

fn parse_pid(text: &str) -> Option<Pid> {
    match text.parse() {
        Ok(id @ 1..) => Pid::from_raw(id),
        _ => None,
    }
}

fn byte_or_max(number: i32) -> u8 {
    u8::try_from(number).unwrap_or(u8::MAX)
}

/// How long the processes have between SIGHUP and SIGKILL.
const GRACE_PERIOD: Duration = Duration::from_secs(2);
const GRACE_POLL_INTERVAL: Duration = Duration::from_millis(50);

const MAX_KILL_ROUNDS: usize = 10;
const KILL_INTERVAL: Duration = Duration::from_millis(10);
