use std::num::NonZero;

use keymat::cert::{Permissions, Terms, Timestamp};
use safefs::Printable;

use crate::Zone;
use crate::expiry::Expiry;
use crate::source::Sources;

/// The options before a key, in sshd's grammar.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Options {
    pub(crate) terms: Terms,
    pub(crate) authority: bool,
    pub(crate) from: Option<Sources>,
    pub(crate) principals: Option<Vec<u8>>,
    expiries: Vec<Expiry>,
    environment: Vec<(String, Vec<u8>)>,
    permit_open: Vec<Endpoint>,
    permit_listen: Vec<Endpoint>,
    tunnel: Option<Tunnel>,
}

/// A value of `permitopen` or `permitlisten`.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Endpoint {
    /// The host as written, without brackets. `*` means any.
    pub host: Vec<u8>,
    /// The port, or `None` for any.
    pub port: Option<NonZero<u16>>,
}

/// The value of `tunnel`.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Tunnel {
    /// The next free device.
    Any,
    /// This device.
    Device(u32),
}

/// Why options void their line. Each variant holds a printable excerpt of what is at fault.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum OptionError {
    /// sshd has no such option, or it takes no value.
    #[error("unknown option \"{0}\"")]
    Unknown(String),
    /// The value is not in double quotes, or something other than a comma follows it.
    #[error("the value of {0}= must be in double quotes, followed by a comma or the key")]
    Quoting(String),
    /// The option may appear once, or has appeared too often.
    #[error("{0}= is repeated more often than sshd allows")]
    Repeated(String),
    /// The value does not fit the option.
    #[error("the value of {0}= is not valid")]
    Value(String),
    /// An item of `from=` is neither a wildcard nor a proper address or block.
    #[error(
        "from= has the bad item \"{0}\"; use a wildcard, a full address or an exact CIDR block"
    )]
    Source(String),
}

impl Options {
    pub(crate) const NONE: Self = Self {
        terms: Terms::UNRESTRICTED,
        authority: false,
        from: None,
        principals: None,
        expiries: Vec::new(),
        environment: Vec::new(),
        permit_open: Vec::new(),
        permit_listen: Vec::new(),
        tunnel: None,
    };

    /// Parses a comma-separated list, applying it from left to right.
    pub fn parse(mut text: &[u8]) -> Result<Self, OptionError> {
        let mut options = Self::NONE;
        while !text.is_empty() {
            let end = text
                .iter()
                .position(|byte| b",=".contains(byte))
                .unwrap_or(text.len());
            let name = Printable::excerpt(&text[..end]).to_ascii_lowercase();
            text = match &text[end..] {
                [b'=', rest @ ..] => {
                    let (value, rest) = dequote(rest).ok_or(OptionError::Quoting(name.clone()))?;
                    options.set_value(name, value)?;
                    rest
                }
                rest => options.set_flag(name).map(|()| rest)?,
            };
            text = text.strip_prefix(b",").unwrap_or(text);
        }
        Ok(options)
    }

    /// The line's own forced command, permissions and demands on a security key.
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// The last second at which the line admits anyone, if it has an `expiry-time`.
    pub fn expiry(&self, zone: &Zone) -> Option<Timestamp> {
        self.expiries
            .iter()
            .map(|expiry| expiry.resolve(zone))
            .min()
    }

    /// The `environment` settings. sshd applies them only under `PermitUserEnvironment`.
    pub fn environment(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.environment
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_slice()))
    }

    /// Where local forwarding may connect. Empty means anywhere.
    pub fn permit_open(&self) -> &[Endpoint] {
        &self.permit_open
    }

    /// Where remote forwarding may listen. Empty means anywhere.
    pub fn permit_listen(&self) -> &[Endpoint] {
        &self.permit_listen
    }

    /// The forced tunnel device.
    pub fn tunnel(&self) -> Option<Tunnel> {
        self.tunnel
    }

    /// Whether the line can fail for a key that it names, and so let a later line decide.
    pub fn is_conditional(&self) -> bool {
        self.from.is_some() || self.principals.is_some() || !self.expiries.is_empty()
    }

    fn set_flag(&mut self, name: String) -> Result<(), OptionError> {
        let Terms {
            permissions,
            presence,
            ..
        } = &mut self.terms;
        let (base, on) = name
            .strip_prefix("no-")
            .map_or((&*name, true), |base| (base, false));
        match (base, on) {
            ("", true) => {}
            ("restrict", true) => *permissions = Permissions::NONE,
            ("cert-authority", true) => self.authority = true,
            ("pty", _) => permissions.pty = on,
            ("port-forwarding", _) => permissions.port_forwarding = on,
            ("agent-forwarding", _) => permissions.agent_forwarding = on,
            ("x11-forwarding", _) => permissions.x11_forwarding = on,
            ("user-rc", _) => permissions.user_rc = on,
            ("touch-required", _) => presence.touch = on,
            ("verify-required", _) => presence.verification = on,
            _ => return Err(OptionError::Unknown(name)),
        }
        Ok(())
    }

    fn set_value(&mut self, name: String, value: Vec<u8>) -> Result<(), OptionError> {
        let bad = || OptionError::Value(name.clone());
        let too_often = match &*name {
            "command" => self.terms.forced_command.replace(value).is_some(),
            "principals" => self.principals.replace(value).is_some(),
            "from" => self.from.replace(Sources::parse(&value)?).is_some(),
            "expiry-time" => {
                self.expiries.push(Expiry::parse(&value).ok_or_else(bad)?);
                false
            }
            "environment" => {
                let (variable, value) = parse_variable(&value).ok_or_else(bad)?;
                if !self.environment.iter().any(|(known, _)| *known == variable) {
                    self.environment.push((variable, value));
                }
                self.environment.len() > MAX_ENVIRONMENT
            }
            "permitopen" => {
                self.permit_open
                    .push(Endpoint::parse(&value).ok_or_else(bad)?);
                self.permit_open.len() > MAX_ENDPOINTS
            }
            "permitlisten" => {
                let any_host: &[u8] = if value.contains(&b':') { b"" } else { b"*:" };
                self.permit_listen
                    .push(Endpoint::parse(&[any_host, &value].concat()).ok_or_else(bad)?);
                self.permit_listen.len() > MAX_ENDPOINTS
            }
            "tunnel" => {
                self.tunnel = Some(Tunnel::parse(&value).ok_or_else(bad)?);
                false
            }
            _ => return Err(OptionError::Unknown(format!("{name}="))),
        };
        if too_often {
            Err(OptionError::Repeated(name))
        } else {
            Ok(())
        }
    }
}

impl Endpoint {
    fn parse(text: &[u8]) -> Option<Self> {
        let (host, rest) = match text {
            [b'[', rest @ ..] => {
                let (host, rest) = rest.split_at(rest.iter().position(|&byte| byte == b']')?);
                (host, &rest[1..])
            }
            _ => text.split_at(text.iter().position(|byte| b":/".contains(byte))?),
        };
        let port = match rest {
            [b':' | b'/', b'*'] => None,
            [b':' | b'/', digits @ ..] => Some(str::from_utf8(digits).ok()?.parse().ok()?),
            _ => return None,
        };
        (host.len() <= 1024).then(|| Self {
            host: host.to_vec(),
            port,
        })
    }
}

impl Tunnel {
    fn parse(text: &[u8]) -> Option<Self> {
        if text.eq_ignore_ascii_case(b"any") {
            return Some(Self::Any);
        }
        let device = str::from_utf8(text).ok()?.parse().ok()?;
        // sshd reserves the two largest signed values.
        (device <= 0x7fff_fffd).then_some(Self::Device(device))
    }
}

/// A quoted value and what follows it. The only escape is `\"`.
fn dequote(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let mut text = text.strip_prefix(b"\"")?;
    let mut value = Vec::new();
    loop {
        text = match text {
            [b'"', rest @ ..] => return matches!(rest, [] | [b',', ..]).then_some((value, rest)),
            [b'\\', byte @ b'"', rest @ ..] | [byte, rest @ ..] => {
                value.push(*byte);
                rest
            }
            [] => return None,
        };
    }
}

fn parse_variable(setting: &[u8]) -> Option<(String, Vec<u8>)> {
    let (name, value) = setting.split_at(setting.iter().position(|&byte| byte == b'=')?);
    let valid = !name.is_empty() && name.iter().all(|&b| b.is_ascii_alphanumeric() || b == b'_');
    valid.then(|| (String::from_utf8_lossy(name).into(), value[1..].to_vec()))
}

const MAX_ENVIRONMENT: usize = 1024;
const MAX_ENDPOINTS: usize = 4096;
