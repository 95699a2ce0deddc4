//! Runs the ingress, which is the SSH server to which peers log in.
//!
//! [`IngressSupervisor`] decides what to do, and has no process or clock. [`Ingress`] passes it what
//! has happened, and carries out its decisions.

mod process;
mod supervisor;

use std::ffi::OsString;
use std::time::Instant;

use keymat::PrivateKey;

use self::process::ServerProcess;
use self::supervisor::{Action, IngressSupervisor};
use super::state::HostState;
use crate::log::Logger;
use crate::{Error, Purpose};

/// The SSH server of a running host.
pub(super) struct Ingress<'a> {
    /// The program and its arguments. It is empty if something else runs the server.
    command: &'a [OsString],
    supervisor: IngressSupervisor,
    process: Option<ServerProcess>,
    log: Logger,
}

impl<'a> Ingress<'a> {
    pub(super) fn new(command: &'a [OsString], log: Logger) -> Self {
        Self {
            command,
            supervisor: IngressSupervisor::new(),
            process: None,
            log,
        }
    }

    /// Takes one step towards a server that runs with `key`, which must already be in its file.
    pub(super) async fn supervise(
        &mut self,
        state: &HostState,
        key: &PrivateKey,
    ) -> Result<(), Error> {
        let Some((program, arguments)) = self.command.split_first() else {
            // With no server of our own, writing the file is all that we can do to install the key.
            return state.mark_installed(Purpose::Ingress, key);
        };

        if let Some(process) = &mut self.process
            && let Some(status) = process.exit_status()
        {
            self.supervisor.handle_exit(status);
        }

        match self.supervisor.poll(key.public_key(), Instant::now()) {
            Action::Wait => return Ok(()),
            Action::MarkInstalled => return state.mark_installed(Purpose::Ingress, key),
            Action::MarkNotInstalled => return state.mark_not_installed(Purpose::Ingress),
            Action::Start => {}
            Action::RestartWithNewKey => {
                self.log
                    .info(format_args!("restarting the ingress with its new key"));
            }
            Action::RestartAfterExit(status) => {
                state.mark_not_installed(Purpose::Ingress)?;
                self.log.warn(format_args!(
                    "the ingress ended ({status}); starting it again"
                ));
            }
        }

        // Even a server that has exited may have left children that hold its port.
        self.stop().await;
        self.process = Some(ServerProcess::spawn(program, arguments)?);
        self.supervisor
            .handle_start(key.public_key(), Instant::now());
        Ok(())
    }

    pub(super) async fn stop(&mut self) {
        if let Some(process) = self.process.take() {
            process.stop().await;
        }
    }
}
