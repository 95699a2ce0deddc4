//! Keeping the files and the ingress in line with the stored keys, whoever changes those.

use std::ffi::OsString;
use std::time::Duration;

use super::ingress::Ingress;
use super::state::State;
use super::{Settings, files};
use crate::{Error, HostId, Keys, Purpose, Tell};

pub(super) struct Keeper<'a> {
    pub(super) state: &'a State,
    pub(super) id: HostId,
    pub(super) settings: &'a Settings,
    pub(super) command: &'a [OsString],
    pub(super) tell: Tell,
    pub(super) ingress: Option<Ingress>,
    /// Whether the ingress has ended by itself since it got its key.
    pub(super) shaky: bool,
    /// All the keys, and the current ones, when the files were last written.
    pub(super) written: Option<(Keys, [keymat::PublicKey; 2])>,
}

impl Keeper<'_> {
    pub(super) async fn tick(&mut self) -> Result<(), Error> {
        let keys = self.state.keys()?;
        let [outbound, inbound] = Purpose::ALL.map(|purpose| &keys.of(purpose).current);
        let wanted = Some((
            keys.offer(None).keys(),
            [outbound, inbound].map(|key| key.public_key().clone()),
        ));
        if self.written != wanted {
            files::install(&self.state.folder, self.id, self.settings, &keys)?;
            self.state.set_installed(Purpose::HostToHost, outbound)?;
            self.written = wanted;
        }
        let Some((program, arguments)) = self.command.split_first() else {
            return self.state.set_installed(Purpose::Ingress, inbound);
        };
        if let Some(ingress) = &mut self.ingress {
            let (age, exited) = (ingress.started.elapsed(), ingress.exited());
            let is_outdated = ingress.key != *inbound.public_key();
            self.shaky = !is_outdated && (self.shaky || exited.is_some());
            match exited {
                _ if is_outdated => {
                    (self.tell)(format_args!("restarting the ingress with its new key"))
                }
                None if age > if self.shaky { PROBATION } else { STEADY } => {
                    return self.state.set_installed(Purpose::Ingress, inbound);
                }
                None => return Ok(()),
                Some(status) => {
                    self.state.clear_installed(Purpose::Ingress)?;
                    if age < BACKOFF {
                        return Ok(());
                    }
                    (self.tell)(format_args!(
                        "warning: the ingress ended ({status}); starting it again"
                    ));
                }
            }
            self.stop().await;
        }
        self.ingress = Some(Ingress::start(program, arguments, inbound.public_key())?);
        Ok(())
    }

    pub(super) async fn stop(&mut self) {
        if let Some(ingress) = self.ingress.take() {
            ingress.stop().await;
        }
    }
}

/// An ingress that lives this long has taken its key and its port.
const STEADY: Duration = Duration::from_millis(500);
const PROBATION: Duration = Duration::from_secs(10);
const BACKOFF: Duration = Duration::from_secs(2);
