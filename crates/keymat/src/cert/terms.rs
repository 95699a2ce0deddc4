use safefs::Printable;

use super::{Certificate, CertificateError, Setting};
use crate::Presence;
use crate::pattern::Network;
use crate::wire::Reader;

/// The terms on which a user gets in, from a certificate or an authorized_keys line.
#[derive(Clone, Debug, Eq, PartialEq)]
#[must_use]
#[non_exhaustive]
pub struct Terms {
    /// The only command that may run, whatever the user asks for.
    pub forced_command: Option<Vec<u8>>,
    /// What the session may use.
    pub permissions: Permissions,
    /// What a security key's signature must attest.
    pub presence: Presence,
}

/// What a session may use.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Permissions {
    /// A terminal.
    pub pty: bool,
    /// TCP and socket forwarding.
    pub port_forwarding: bool,
    /// Agent forwarding.
    pub agent_forwarding: bool,
    /// X11 forwarding.
    pub x11_forwarding: bool,
    /// Running `~/.ssh/rc`.
    pub user_rc: bool,
}

impl Permissions {
    /// Everything.
    pub const ALL: Self = Self::uniform(true);
    /// Nothing.
    pub const NONE: Self = Self::uniform(false);

    /// What both permit.
    #[must_use]
    pub fn intersect(self, other: Self) -> Self {
        Self {
            pty: self.pty && other.pty,
            port_forwarding: self.port_forwarding && other.port_forwarding,
            agent_forwarding: self.agent_forwarding && other.agent_forwarding,
            x11_forwarding: self.x11_forwarding && other.x11_forwarding,
            user_rc: self.user_rc && other.user_rc,
        }
    }

    const fn uniform(on: bool) -> Self {
        Self {
            pty: on,
            port_forwarding: on,
            agent_forwarding: on,
            x11_forwarding: on,
            user_rc: on,
        }
    }
}

impl Terms {
    /// The terms of a key without options: anything goes, given a touch.
    pub const UNRESTRICTED: Self = Self {
        forced_command: None,
        permissions: Permissions::ALL,
        presence: Presence::TOUCH,
    };

    /// The terms that satisfy both, or `None` if they force different commands.
    pub fn intersect(&self, other: &Self) -> Option<Self> {
        let forced_command = match (&self.forced_command, &other.forced_command) {
            (Some(one), Some(another)) if one != another => return None,
            (one, another) => one.clone().or_else(|| another.clone()),
        };
        Some(Self {
            forced_command,
            permissions: self.permissions.intersect(other.permissions),
            presence: Presence {
                touch: self.presence.touch || other.presence.touch,
                verification: self.presence.verification || other.presence.verification,
            },
        })
    }

    /// Reads a user certificate's terms, and its `source-address` if it has one.
    pub(super) fn read(
        certificate: &Certificate,
    ) -> Result<(Self, Option<Vec<Network>>), CertificateError> {
        let mut terms = Self {
            permissions: Permissions::NONE,
            ..Self::UNRESTRICTED
        };
        let mut sources = None;
        for option in &certificate.critical_options {
            let repeated = match &*option.name {
                b"force-command" => terms
                    .forced_command
                    .replace(option.text()?.into())
                    .is_some(),
                b"source-address" => sources.replace(option.networks()?).is_some(),
                b"verify-required" => {
                    terms.presence.verification = option.flag()?;
                    false
                }
                name => return Err(CertificateError::UnknownOption(Printable::excerpt(name))),
            };
            if repeated {
                return Err(option.bad());
            }
        }
        for extension in &certificate.extensions {
            let permissions = &mut terms.permissions;
            match &*extension.name {
                b"permit-pty" => permissions.pty = extension.flag()?,
                b"permit-port-forwarding" => permissions.port_forwarding = extension.flag()?,
                b"permit-agent-forwarding" => permissions.agent_forwarding = extension.flag()?,
                b"permit-X11-forwarding" => permissions.x11_forwarding = extension.flag()?,
                b"permit-user-rc" => permissions.user_rc = extension.flag()?,
                b"no-touch-required" => terms.presence.touch = !extension.flag()?,
                _ => {}
            }
        }
        Ok((terms, sources))
    }
}

impl Setting {
    /// A flag is set by being there, and carries no data.
    fn flag(&self) -> Result<bool, CertificateError> {
        if self.data.is_empty() {
            Ok(true)
        } else {
            Err(self.bad())
        }
    }

    fn text(&self) -> Result<&[u8], CertificateError> {
        let mut reader = Reader::new(&self.data);
        reader
            .text()
            .ok()
            .filter(|_| reader.is_empty())
            .ok_or_else(|| self.bad())
    }

    fn networks(&self) -> Result<Vec<Network>, CertificateError> {
        let items = self.text()?.split(|&byte| byte == b',');
        items
            .map(|item| Network::parse(item).map_err(|_| self.bad()))
            .collect()
    }

    fn bad(&self) -> CertificateError {
        CertificateError::BadOption(Printable::excerpt(&self.name))
    }
}
