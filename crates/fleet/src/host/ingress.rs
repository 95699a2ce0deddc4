//! The SSH server that `run` starts, and restarts when its key changes.

use std::ffi::OsString;
use std::path::Path;
use std::process::{ExitStatus, Stdio};
use std::time::{Duration, Instant};

use keymat::PublicKey;
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, Command};
use tokio::time::timeout;

use crate::Error;

pub(super) struct Ingress {
    pub(super) key: PublicKey,
    pub(super) started: Instant,
    child: Child,
    /// Leads the command's process group, and ends it when our end of its stdin closes.
    /// So not even a SIGKILL leaves a server behind on the port with an old key.
    guard: Child,
}

impl Ingress {
    pub(super) fn start(
        program: &OsString,
        arguments: &[OsString],
        key: &PublicKey,
    ) -> Result<Self, Error> {
        let mut guard = Command::new("/bin/sh");
        guard
            .args(["-c", "read -r line; kill -TERM 0"])
            .stdin(Stdio::piped())
            .process_group(0);
        let guard = guard
            .spawn()
            .map_err(Error::running(Path::new("/bin/sh")))?;
        let mut command = Command::new(program);
        command
            .args(arguments)
            .stdin(Stdio::null())
            .process_group(guard.id().unwrap_or_default().cast_signed());
        let child = command.spawn().map_err(Error::running(program.as_ref()))?;
        Ok(Self {
            key: key.clone(),
            started: Instant::now(),
            child,
            guard,
        })
    }

    pub(super) fn exited(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// sshd's sessions have groups of their own, and go on.
    pub(super) async fn stop(mut self) {
        // The guard is not reaped before this, so its number is still the group's.
        let Some(group) = self
            .guard
            .id()
            .and_then(|id| Pid::from_raw(id.cast_signed()))
        else {
            return;
        };
        for signal in [Signal::TERM, Signal::KILL] {
            _ = kill_process_group(group, signal);
            if timeout(Duration::from_secs(5), self.child.wait())
                .await
                .is_ok()
            {
                break;
            }
        }
        _ = self.guard.wait().await;
    }
}
