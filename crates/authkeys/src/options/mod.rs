//! Parses the options before a key.
//!
//! The grammar is that of "AUTHORIZED_KEYS FILE FORMAT" in sshd(8), which OpenSSH implements in
//! `sshauthopt_parse` in auth-options.c.

mod forwarding;
mod number;
mod render;
mod zone;

use std::str::FromStr;

use keymat::cert::{Permissions, Terms, Timestamp};
use keymat::options::WrittenTime;
use keymat::pattern::AddressList;

pub use forwarding::{Endpoint, Tunnel};
pub use zone::Zone;

/// The options before a key, such as `restrict,command="backup"`.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Options {
    pub(crate) terms: Terms,
    /// Whether the line has `cert-authority`.
    pub(crate) is_authority: bool,
    /// The value of `from=`.
    pub(crate) sources: Option<AddressList>,
    /// The value of `principals=`, as a comma-separated list.
    pub(crate) principals: Option<Vec<u8>>,
    /// Every `expiry-time=`. Which is the earliest depends on the time zone, so all are kept.
    expiries: Vec<WrittenTime>,
    environment: Vec<Variable>,
    permit_open: Vec<Endpoint>,
    permit_listen: Vec<Endpoint>,
    tunnel: Option<Tunnel>,
}

impl Options {
    /// The options of a line that has none.
    const NONE: Self = Self {
        terms: Terms::UNRESTRICTED,
        is_authority: false,
        sources: None,
        principals: None,
        expiries: Vec::new(),
        environment: Vec::new(),
        permit_open: Vec::new(),
        permit_listen: Vec::new(),
        tunnel: None,
    };

    /// Parses a comma-separated list of options.
    ///
    /// They apply from left to right, so `restrict,pty` allows a terminal and `pty,restrict` does
    /// not.
    pub fn parse(text: &[u8]) -> Result<Self, OptionError> {
        let mut options = Self::NONE;

        for item in keymat::options::split(text) {
            let item = item.map_err(|error| OptionError::Quoting(error.name))?;
            match item.value {
                Some(value) => options.set_value(&item.name, value)?,
                None => options.set_flag(&item.name)?,
            }
        }
        Ok(options)
    }

    /// The line's forced command, its permissions, and what it demands of a security key.
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// Whether the key is a certificate authority.
    pub fn is_authority(&self) -> bool {
        self.is_authority
    }

    /// The addresses from which the line admits anyone, if it has `from=`.
    pub fn sources(&self) -> Option<&AddressList> {
        self.sources.as_ref()
    }

    /// The names of which a certificate must list one, if the line has `principals=`.
    pub fn principals(&self) -> Option<impl Iterator<Item = &[u8]>> {
        let names = self.principals.as_ref()?.split(|&byte| byte == b',');

        // sshd stops reading the list at the first empty name.
        Some(names.take_while(|name| !name.is_empty()))
    }

    /// The last second at which the line admits anyone, if it has an `expiry-time`.
    ///
    /// Where a local time has several readings, as around summer time, this is the earliest.
    pub fn expiry(&self, zone: &Zone) -> Option<Timestamp> {
        self.expiries
            .iter()
            .flat_map(|expiry| expiry.readings(&zone.0))
            .min()
    }

    /// The last second at which any version of sshd may still obey the line.
    pub(crate) fn latest_expiry(&self, zone: &Zone) -> Option<Timestamp> {
        self.expiries
            .iter()
            .filter_map(|expiry| expiry.readings(&zone.0).into_iter().max())
            .min()
    }

    pub(crate) fn has_expiry(&self) -> bool {
        !self.expiries.is_empty()
    }

    /// The names and values that `environment=` sets.
    ///
    /// sshd applies them only under `PermitUserEnvironment`.
    pub fn environment(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.environment
            .iter()
            .map(|variable| (variable.name.as_str(), variable.value.as_slice()))
    }

    /// Where local forwarding may connect. An empty list means anywhere.
    pub fn permit_open(&self) -> &[Endpoint] {
        &self.permit_open
    }

    /// Where remote forwarding may listen. An empty list means anywhere.
    pub fn permit_listen(&self) -> &[Endpoint] {
        &self.permit_listen
    }

    /// The tunnel device that the client must use.
    pub fn tunnel(&self) -> Option<Tunnel> {
        self.tunnel
    }

    /// Whether the line has `from=`, `principals=` or `expiry-time=`.
    ///
    /// Such a line can refuse a key that it names, and a later line then decides.
    pub fn is_conditional(&self) -> bool {
        self.sources.is_some() || self.principals.is_some() || self.has_expiry()
    }

    /// Whether a session under these options may do nothing that it could not under `other`.
    pub(crate) fn is_within(&self, other: &Self) -> bool {
        self.terms.intersect(&other.terms).as_ref() == Some(&self.terms)
            && is_subset(&self.permit_open, &other.permit_open)
            && is_subset(&self.permit_listen, &other.permit_listen)
            && (other.tunnel.is_none() || self.tunnel == other.tunnel)
            && self.environment == other.environment
    }

    /// Applies an option that has no value.
    fn set_flag(&mut self, name: &str) -> Result<(), OptionError> {
        match name {
            // sshd allows an empty option, as between two commas.
            "" => {}
            "restrict" => self.terms.permissions = Permissions::NONE,
            "cert-authority" => self.is_authority = true,
            _ => self.set_negatable_flag(name)?,
        }
        Ok(())
    }

    /// Applies an option that `no-` can turn off.
    fn set_negatable_flag(&mut self, name: &str) -> Result<(), OptionError> {
        let negated = name.strip_prefix("no-");

        let flag = match negated.unwrap_or(name) {
            "pty" => &mut self.terms.permissions.pty,
            "port-forwarding" => &mut self.terms.permissions.port_forwarding,
            "agent-forwarding" => &mut self.terms.permissions.agent_forwarding,
            "x11-forwarding" => &mut self.terms.permissions.x11_forwarding,
            "user-rc" => &mut self.terms.permissions.user_rc,
            "touch-required" => &mut self.terms.presence.touch,
            "verify-required" => &mut self.terms.presence.verification,
            _ => return Err(OptionError::Unknown(name.to_owned())),
        };

        *flag = negated.is_none();
        Ok(())
    }

    /// Applies an option of the form `name="value"`.
    fn set_value(&mut self, name: &str, value: Vec<u8>) -> Result<(), OptionError> {
        let invalid = || OptionError::Value(name.to_owned());

        match name {
            "command" => set_once(&mut self.terms.forced_command, value, name)?,
            "principals" => set_once(&mut self.principals, value, name)?,
            "from" => set_once(&mut self.sources, parse_sources(&value)?, name)?,
            "expiry-time" => {
                let expiry = WrittenTime::parse(&value).ok_or_else(invalid)?;
                self.expiries.push(expiry);
            }
            "environment" => {
                let variable = Variable::parse(&value).ok_or_else(invalid)?;

                if self.environment.len() >= MAX_VARIABLES {
                    return Err(OptionError::TooMany(name.to_owned()));
                }

                // As in sshd, the first value of a variable wins.
                if !self.environment.iter().any(|set| set.name == variable.name) {
                    self.environment.push(variable);
                }
            }
            "permitopen" => {
                let endpoint = Endpoint::parse(&value, name)?;
                push_endpoint(&mut self.permit_open, endpoint, name)?;
            }
            "permitlisten" => {
                let endpoint = Endpoint::parse_listener(&value, name)?;
                push_endpoint(&mut self.permit_listen, endpoint, name)?;
            }
            "tunnel" => self.tunnel = Some(Tunnel::parse(&value).ok_or_else(invalid)?),
            _ => return Err(OptionError::Unknown(format!("{name}="))),
        }
        Ok(())
    }
}

/// The options of a line that has none.
impl Default for Options {
    fn default() -> Self {
        Self::NONE
    }
}

impl FromStr for Options {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        Self::parse(text.as_bytes())
    }
}

/// Why a line's options are not valid. Each variant holds a printable excerpt of what is at fault.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum OptionError {
    /// sshd has no such option. This includes a flag with a value, and an option that lacks one.
    #[error("unknown option \"{0}\"")]
    Unknown(String),
    /// The value is not in double quotes, or something other than a comma follows it.
    #[error("the value of {0}= must be in double quotes, followed by a comma or the key")]
    Quoting(String),
    /// The option may appear only once.
    #[error("{0}= is repeated more often than sshd allows")]
    Repeated(String),
    /// The value is not of the form that the option needs.
    #[error("the value of {0}= is not valid")]
    Value(String),
    /// An item of `from=` is empty, or is a CIDR block with a wrong prefix.
    #[error(
        "from= has the bad item \"{0}\"; use a wildcard, a full address or an exact CIDR block"
    )]
    Source(String),
    /// A port is named after a service that the system's services file does not list.
    #[error("the port \"{0}\" is not a known service; write its number")]
    Service(String),
    /// The option has more values than some versions of sshd allow.
    #[error("{0}= has more values than some versions of sshd allow")]
    TooMany(String),
}

impl OptionError {
    /// Whether sshd may obey the line, although this crate admits nobody by it.
    pub fn may_be_obeyed(&self) -> bool {
        matches!(self, Self::Service(_) | Self::TooMany(_))
    }
}

/// The value of `environment=`.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
struct Variable {
    name: String,
    value: Vec<u8>,
}

impl Variable {
    /// Parses `NAME=value`.
    fn parse(text: &[u8]) -> Option<Self> {
        let equals = text.iter().position(|&byte| byte == b'=')?;
        let name = &text[..equals];

        let is_word = name
            .iter()
            .all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if name.is_empty() || !is_word {
            return None;
        }

        Some(Self {
            name: String::from_utf8_lossy(name).into_owned(),
            value: text[equals + 1..].to_vec(),
        })
    }
}

fn parse_sources(list: &[u8]) -> Result<AddressList, OptionError> {
    AddressList::parse(list).map_err(|error| OptionError::Source(error.item))
}

/// Whether `inner` allows no endpoint that `outer` does not. An empty list allows them all.
fn is_subset(inner: &[Endpoint], outer: &[Endpoint]) -> bool {
    outer.is_empty() || (!inner.is_empty() && inner.iter().all(|item| outer.contains(item)))
}

/// Stores the value of the option `name`, which may appear only once.
fn set_once<T>(slot: &mut Option<T>, value: T, name: &str) -> Result<(), OptionError> {
    if slot.is_some() {
        return Err(OptionError::Repeated(name.to_owned()));
    }
    *slot = Some(value);
    Ok(())
}

/// Stores one more value of the option `name`.
fn push_endpoint(
    endpoints: &mut Vec<Endpoint>,
    endpoint: Endpoint,
    name: &str,
) -> Result<(), OptionError> {
    if endpoints.len() >= MAX_ENDPOINTS {
        return Err(OptionError::TooMany(name.to_owned()));
    }
    endpoints.push(endpoint);
    Ok(())
}

/// sshd takes one more than its `SSH_AUTHOPT_ENV_MAX`.
const MAX_VARIABLES: usize = 1025;

/// sshd takes one more than its `SSH_AUTHOPT_PERMIT_MAX`.
const MAX_ENDPOINTS: usize = 4097;
