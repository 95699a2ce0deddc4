//! Starts and stops the SSH server's process.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, Command};
use tokio::time::timeout;

use crate::Error;

/// A running SSH server, which cannot outlive this process.
pub(super) struct ServerProcess {
    server: Child,
    /// A shell that leads the server's process group, and ends the group when our end of its stdin
    /// closes. So even if we are killed, no server stays behind on the port with an old key.
    watchdog: Child,
}

impl ServerProcess {
    pub(super) fn spawn(program: &OsStr, arguments: &[OsString]) -> Result<Self, Error> {
        let watchdog = Command::new(SHELL)
            .args(["-c", "read -r line; kill -TERM 0"])
            .stdin(Stdio::piped())
            .process_group(0)
            .spawn()
            .map_err(Error::spawning(Path::new(SHELL)))?;

        // A child has an id until it has been waited for.
        let group = watchdog.id().unwrap_or_default().cast_signed();
        let server = Command::new(program)
            .args(arguments)
            .stdin(Stdio::null())
            .process_group(group)
            .spawn()
            .map_err(Error::spawning(Path::new(program)))?;

        Ok(Self { server, watchdog })
    }

    /// How the server ended, or `None` if it is still running.
    pub(super) fn exit_status(&mut self) -> Option<ExitStatus> {
        // If the system cannot say, take the server to be running and ask again at the next poll.
        self.server.try_wait().unwrap_or(None)
    }

    /// Ends the server's process group. sshd's sessions have groups of their own, and go on.
    pub(super) async fn stop(mut self) {
        let Some(group) = self.group() else {
            return;
        };

        for signal in [Signal::TERM, Signal::KILL] {
            // This fails if the group has already ended, which is what we want.
            let _ = kill_process_group(group, signal);
            if timeout(STOP_TIMEOUT, self.server.wait()).await.is_ok() {
                break;
            }
        }

        // This only reaps the watchdog. How it ended is of no interest.
        let _ = self.watchdog.wait().await;
    }

    /// The id of the server's process group, which is the watchdog's own id.
    ///
    /// The watchdog is reaped only at the end of [`Self::stop`], so until then the system cannot
    /// give its id to another process.
    fn group(&self) -> Option<Pid> {
        Pid::from_raw(self.watchdog.id()?.cast_signed())
    }
}

const SHELL: &str = "/bin/sh";
/// How long the server gets to end after each signal.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);
