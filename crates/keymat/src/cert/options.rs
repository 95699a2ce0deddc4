//! A certificate's critical options and extensions, and the restrictions that they add up to.
//!
//! The two lists have the same form. An unknown critical option makes the certificate invalid,
//! and an unknown extension is ignored.

use std::fmt;

use safefs::Printable;

use super::{Certificate, CertificateError, Permissions, Terms};
use crate::pattern::Network;
use crate::wire::{Malformed, Reader};

/// What a user certificate's options and extensions say.
pub(super) struct Restrictions {
    pub(super) terms: Terms,
    /// The addresses that the client may come from, if they are limited.
    pub(super) source_addresses: Option<Vec<Network>>,
}

impl Restrictions {
    pub(super) fn of(certificate: &Certificate) -> Result<Self, CertificateError> {
        // A certificate permits only what its extensions list.
        let mut restrictions = Self {
            terms: Terms {
                permissions: Permissions::NONE,
                ..Terms::UNRESTRICTED
            },
            source_addresses: None,
        };

        for option in &certificate.critical_options {
            restrictions.apply_critical_option(option)?;
        }
        for extension in &certificate.extensions {
            restrictions.apply_extension(extension)?;
        }

        Ok(restrictions)
    }

    fn apply_critical_option(
        &mut self,
        option: &CertificateOption,
    ) -> Result<(), CertificateError> {
        match &*option.name {
            b"force-command" => {
                if self.terms.forced_command.is_some() {
                    return Err(option.invalid());
                }
                self.terms.forced_command = Some(option.text()?.into());
            }
            b"source-address" => {
                if self.source_addresses.is_some() {
                    return Err(option.invalid());
                }
                self.source_addresses = Some(option.networks()?);
            }
            b"verify-required" => self.terms.presence.verification = option.flag()?,
            _ => return Err(option.unknown()),
        }

        Ok(())
    }

    fn apply_extension(&mut self, extension: &CertificateOption) -> Result<(), CertificateError> {
        let permissions = &mut self.terms.permissions;
        match &*extension.name {
            b"permit-pty" => permissions.pty = extension.flag()?,
            b"permit-port-forwarding" => permissions.port_forwarding = extension.flag()?,
            b"permit-agent-forwarding" => permissions.agent_forwarding = extension.flag()?,
            b"permit-X11-forwarding" => permissions.x11_forwarding = extension.flag()?,
            b"permit-user-rc" => permissions.user_rc = extension.flag()?,
            b"no-touch-required" => self.terms.presence.touch = !extension.flag()?,
            _ => {}
        }

        Ok(())
    }
}

/// A critical option or an extension.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct CertificateOption {
    name: Box<[u8]>,
    data: Box<[u8]>,
}

impl CertificateOption {
    /// The name, such as `force-command`.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The text of an option that has one, such as the command. `None` for a flag, and for data
    /// that is not exactly one string.
    pub fn value(&self) -> Option<&[u8]> {
        let mut reader = Reader::new(&self.data);
        let text = reader.c_string().ok()?;
        reader.is_empty().then_some(text)
    }

    /// The data as it is stored, which is empty for a flag.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    pub(super) fn read(list: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            name: list.c_string()?.into(),
            data: list.string()?.into(),
        })
    }

    /// The error for a critical option that we do not know.
    pub(super) fn unknown(&self) -> CertificateError {
        CertificateError::UnknownOption(Printable::excerpt(&self.name))
    }

    /// The error for an option that is repeated or has a bad value.
    fn invalid(&self) -> CertificateError {
        CertificateError::BadOption(Printable::excerpt(&self.name))
    }

    /// The value of a flag. That is always true: a flag is set by being there, and has no data.
    fn flag(&self) -> Result<bool, CertificateError> {
        if !self.data.is_empty() {
            return Err(self.invalid());
        }
        Ok(true)
    }

    /// The value of an option whose data is exactly one string.
    fn text(&self) -> Result<&[u8], CertificateError> {
        self.value().ok_or_else(|| self.invalid())
    }

    /// The value of an option that lists addresses and CIDR blocks, with commas between them.
    fn networks(&self) -> Result<Vec<Network>, CertificateError> {
        self.text()?
            .split(|&byte| byte == b',')
            .map(|item| parse_source(item).ok_or_else(|| self.invalid()))
            .collect()
    }
}

/// Writes the name and any text after it, made safe for a terminal.
impl fmt::Display for CertificateOption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Printable(&self.name))?;
        match self.value() {
            Some(text) => write!(f, " {}", Printable(text)),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for CertificateOption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CertificateOption(\"{self}\")")
    }
}

/// Reads an item of `source-address`, as `addr_match_cidr_list` in OpenSSH does.
fn parse_source(item: &[u8]) -> Option<Network> {
    let has_valid_bytes = item
        .iter()
        .all(|byte| byte.is_ascii_hexdigit() || b".:/".contains(byte));
    if !has_valid_bytes || item.len() > MAX_SOURCE_LEN {
        return None;
    }

    // Whatever is wrong with an item, the whole option is reported as malformed.
    Network::parse_loosely(item).ok()
}

/// The longest IPv6 address, a slash and three digits.
const MAX_SOURCE_LEN: usize = 49;
