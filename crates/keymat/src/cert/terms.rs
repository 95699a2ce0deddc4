//! What a user may do after logging in.

use crate::Presence;

/// The terms on which a user gets in, from a certificate or an authorized_keys line.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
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

impl Terms {
    /// The terms of a key without options: everything is permitted, and a security key must
    /// be touched.
    pub const UNRESTRICTED: Self = Self {
        forced_command: None,
        permissions: Permissions::ALL,
        presence: Presence::TOUCH,
    };

    /// The terms that satisfy both, or `None` if they force different commands.
    pub fn intersect(&self, other: &Self) -> Option<Self> {
        let forced_command = match (&self.forced_command, &other.forced_command) {
            (Some(ours), Some(theirs)) if ours != theirs => return None,
            (Some(command), _) | (_, Some(command)) => Some(command.clone()),
            (None, None) => None,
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
}

/// What a session may use.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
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
    /// Permits everything.
    pub const ALL: Self = Self::uniform(true);
    /// Permits nothing.
    pub const NONE: Self = Self::uniform(false);

    /// Permits only what both `self` and `other` permit.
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

    const fn uniform(permitted: bool) -> Self {
        Self {
            pty: permitted,
            port_forwarding: permitted,
            agent_forwarding: permitted,
            x11_forwarding: permitted,
            user_rc: permitted,
        }
    }
}
