//! Refuses principals that OpenSSH would not read as their author meant them.

use std::net::IpAddr;

use super::Role;

pub(super) fn check(role: Role, name: &str) -> Result<(), PrincipalError> {
    if name.is_empty() {
        return Err(PrincipalError::Empty);
    }
    if name.contains(is_invisible) || name.trim() != name {
        return Err(PrincipalError::Invisible);
    }
    if name.contains(',') {
        return Err(PrincipalError::Comma);
    }
    if name.starts_with('!') {
        return Err(PrincipalError::Negation);
    }

    match role {
        Role::User if name.contains(['*', '?']) => Err(PrincipalError::Wildcard),
        Role::User => Ok(()),
        Role::Host => check_host(name),
    }
}

/// ssh puts the name that it connects to in lowercase, and an address in its shortest form. It
/// then compares that with each principal as it stands.
fn check_host(name: &str) -> Result<(), PrincipalError> {
    let spelling = match name.parse::<IpAddr>() {
        Ok(address) => address.to_string(),
        Err(_) if name.contains([' ', ':', '/', '@', '[', ']']) => {
            return Err(PrincipalError::NotHostName);
        }
        Err(_) => name.to_ascii_lowercase(),
    };

    if spelling != name {
        return Err(PrincipalError::Spelling(spelling));
    }
    Ok(())
}

/// Control characters, and those that come along unseen when text is pasted.
fn is_invisible(character: char) -> bool {
    match character {
        ' ' => false,
        // Zero-width characters, marks of direction, and the byte-order mark.
        '\u{200b}'..='\u{200f}'
        | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{2069}'
        | '\u{feff}' => true,
        _ => character.is_control() || character.is_whitespace(),
    }
}

/// Why a name cannot be a principal. Each message continues a sentence about that name.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum PrincipalError {
    /// It is empty.
    #[error("is empty")]
    Empty,
    /// It has a character that cannot be seen.
    #[error("has an invisible character, or a space at one end")]
    Invisible,
    /// It has a comma, which separates principals wherever OpenSSH lists them.
    #[error("has a comma; give each name as a principal of its own")]
    Comma,
    /// It starts with `!`.
    #[error("starts with !, but a certificate cannot exclude a name")]
    Negation,
    /// A user's name has `*` or `?`.
    #[error("has a wildcard, but a user's name is compared exactly")]
    Wildcard,
    /// A host's name has more to it than a name or an address.
    #[error("is not one host name or address; leave out any user, port, brackets or prefix")]
    NotHostName,
    /// A host's name is not written as ssh writes it. Holds the spelling that would match.
    #[error("would never match, because ssh looks for \"{0}\"")]
    Spelling(String),
}
