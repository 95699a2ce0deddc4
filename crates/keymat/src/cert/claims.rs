//! Checks and encodes the critical options and extensions of a new certificate.

use std::collections::HashSet;
use std::net::IpAddr;

use safefs::Printable;

use super::{IssueError, MAX_LIST_LEN, Permissions, Role};
use crate::pattern::Network;
use crate::wire::Writer;
use crate::{Presence, PublicKey};

/// All that goes into a certificate's two lists of options.
#[derive(Clone, Debug)]
pub(super) struct Claims {
    pub(super) permissions: Permissions,
    pub(super) presence: Presence,
    pub(super) forced_command: Option<String>,
    pub(super) source_addresses: Vec<Network>,
    custom_critical_options: Vec<Claim>,
    custom_extensions: Vec<Claim>,
}

impl Claims {
    /// What ssh-keygen gives a certificate if it is told nothing.
    pub(super) fn defaults(role: Role) -> Self {
        Self {
            permissions: match role {
                Role::User => Permissions::ALL,
                Role::Host => Permissions::NONE,
            },
            presence: Presence::TOUCH,
            forced_command: None,
            source_addresses: Vec::new(),
            custom_critical_options: Vec::new(),
            custom_extensions: Vec::new(),
        }
    }

    pub(super) fn add_critical_option(&mut self, name: &str, value: Option<&str>) {
        self.custom_critical_options.push(Claim::new(name, value));
    }

    pub(super) fn add_extension(&mut self, name: &str, value: Option<&str>) {
        self.custom_extensions.push(Claim::new(name, value));
    }

    pub(super) fn check(&self, role: Role, key: &PublicKey) -> Result<(), IssueError> {
        check_custom(&self.custom_critical_options)?;
        check_custom(&self.custom_extensions)?;
        if self.critical_options().len().max(self.extensions().len()) > MAX_LIST_LEN {
            return Err(IssueError::TooMany);
        }

        match role {
            Role::User => self.check_for_user(key),
            Role::Host => self.check_for_host(),
        }
    }

    /// Appends the critical options, and then the extensions.
    pub(super) fn write(&self, body: &mut Vec<u8>) {
        body.put_string(&encode(self.critical_options()));
        body.put_string(&encode(self.extensions()));
    }

    fn check_for_user(&self, key: &PublicKey) -> Result<(), IssueError> {
        if let Some(command) = &self.forced_command
            && (command.trim().is_empty() || command.contains('\0'))
        {
            return Err(IssueError::ForcedCommand);
        }

        // sshd turns such a client's address into IPv4 before it compares.
        if let Some(network) = self
            .source_addresses
            .iter()
            .find(|network| is_mapped(network))
        {
            return Err(IssueError::MappedSource(*network));
        }

        // sshd lets any other key in without a PIN, although the certificate demands one.
        if self.presence.verification && !key.algorithm().is_security_key() {
            return Err(IssueError::NotSecurityKey);
        }
        Ok(())
    }

    /// ssh refuses a host certificate with any critical option, and no standard extension
    /// applies to one.
    fn check_for_host(&self) -> Result<(), IssueError> {
        let mut for_users = self.critical_options();
        for_users.extend(self.standard_extensions());

        match for_users.into_iter().next() {
            Some(claim) => Err(IssueError::UserOption(claim.name)),
            None => Ok(()),
        }
    }

    fn critical_options(&self) -> Vec<Claim> {
        let mut options = self.custom_critical_options.clone();
        if let Some(command) = &self.forced_command {
            options.push(Claim::new("force-command", Some(command)));
        }
        if !self.source_addresses.is_empty() {
            let networks: Vec<_> = self
                .source_addresses
                .iter()
                .map(Network::to_string)
                .collect();
            options.push(Claim::new("source-address", Some(&networks.join(","))));
        }
        if self.presence.verification {
            options.push(Claim::new("verify-required", None));
        }

        options
    }

    fn extensions(&self) -> Vec<Claim> {
        let mut extensions = self.custom_extensions.clone();
        extensions.extend(self.standard_extensions());
        extensions
    }

    fn standard_extensions(&self) -> impl Iterator<Item = Claim> {
        let flags = [
            ("no-touch-required", !self.presence.touch),
            ("permit-X11-forwarding", self.permissions.x11_forwarding),
            ("permit-agent-forwarding", self.permissions.agent_forwarding),
            ("permit-port-forwarding", self.permissions.port_forwarding),
            ("permit-pty", self.permissions.pty),
            ("permit-user-rc", self.permissions.user_rc),
        ];

        flags
            .into_iter()
            .filter(|(_, is_set)| *is_set)
            .map(|(name, _)| Claim::new(name, None))
    }
}

/// A critical option or an extension. A flag has no value.
#[derive(Clone, Debug)]
struct Claim {
    name: String,
    value: Option<String>,
}

impl Claim {
    fn new(name: &str, value: Option<&str>) -> Self {
        Self {
            name: name.to_owned(),
            value: value.map(str::to_owned),
        }
    }
}

fn check_custom(claims: &[Claim]) -> Result<(), IssueError> {
    let mut names = HashSet::new();
    for Claim { name, value } in claims {
        // Servers ignore an extension that they do not know. One called `no-pty` or
        // `force-command` would look like a restriction, and restrict nothing.
        if !is_custom_name(name) {
            return Err(IssueError::OptionName(Printable::excerpt(name.as_bytes())));
        }

        let has_nul = value.as_ref().is_some_and(|value| value.contains('\0'));
        if has_nul || !names.insert(name) {
            return Err(IssueError::OptionValue(name.clone()));
        }
    }

    Ok(())
}

/// Whether `name` has the form that SSH leaves to everyone (RFC 4251, section 6).
fn is_custom_name(name: &str) -> bool {
    let Some((local, domain)) = name.split_once('@') else {
        return false;
    };

    let is_printable = name.bytes().all(|byte| byte.is_ascii_graphic());
    is_printable && !local.is_empty() && !domain.is_empty()
}

fn is_mapped(network: &Network) -> bool {
    matches!(network.address(), IpAddr::V6(address) if address.to_ipv4_mapped().is_some())
}

fn encode(mut claims: Vec<Claim>) -> Vec<u8> {
    // The format requires the order of the names' bytes, so `X11` comes before `agent`.
    claims.sort_by(|a, b| a.name.cmp(&b.name));

    let mut list = Vec::new();
    for claim in claims {
        // A value is a string inside the string of data.
        let mut data = Vec::new();
        if let Some(value) = claim.value {
            data.put_string(value.as_bytes());
        }

        list.put_string(claim.name.as_bytes());
        list.put_string(&data);
    }

    list
}
