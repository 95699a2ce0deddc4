//! Lists of host patterns, respelled so that OpenSSH matches the hosts that the user meant.
//!
//! ssh compares a pattern with one string: the lowercase name on port 22, and otherwise
//! `[name]:port`. A pattern such as `*.example.org:2222` would match neither.

use std::fmt;
use std::str::FromStr;

use keymat::pattern::glob;

use crate::host::{MAX_NAME_LEN, PATTERN_SYNTAX, is_pattern_character, parse_port, split_port};
use crate::{Host, HostError};

/// A comma-separated list of host patterns, such as `*.example.org,!old.example.org`.
///
/// Each pattern is spelled like a [`Host`], except that its name and port may hold the wildcards
/// `*` and `?`, and that a leading `!` excludes what it matches. `Display` writes the list as
/// known_hosts needs it.
///
/// `name:*` covers every port. `[name]:*` means what it means to ssh, which is every port but 22.
///
/// ```
/// let patterns: knownhosts::Patterns = "*.Example.org:2222,[git.example.org]:22".parse()?;
/// assert_eq!(patterns.to_string(), "[*.example.org]:2222,git.example.org");
/// # Ok::<(), knownhosts::HostError>(())
/// ```
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Patterns(Vec<Pattern>);

impl Patterns {
    /// Parses a list. `default_port` applies to each pattern that gives no port.
    ///
    /// A negation that gives no port excludes its hosts on every port.
    pub fn parse(text: &str, default_port: u16) -> Result<Self, HostError> {
        Self::parse_with(text, &Port::parse(&default_port.to_string())?)
    }

    /// Like [`Self::parse`], but a pattern that gives no port covers them all, as does `[name]:*`.
    ///
    /// Use this for a revocation, because ssh does not apply `@revoked host` to `[host]:2222`.
    pub fn parse_for_every_port(text: &str) -> Result<Self, HostError> {
        Self::parse_with(text, &Port::every())
    }

    /// For each pattern that is not negated, one host that it matches.
    pub(crate) fn examples(&self) -> impl Iterator<Item = Host> {
        self.included().filter_map(|pattern| {
            let host = pattern.example()?;
            let is_excluded = self.excluded().any(|negation| negation.matches(&host));
            (!is_excluded).then_some(host)
        })
    }

    /// A host that is excluded on one port, although the list matches its bare name.
    ///
    /// Such a negation cannot withhold trust, because ssh falls back on the bare name.
    pub(crate) fn futile_exclusion(&self) -> Option<Host> {
        self.excluded()
            .filter(|negation| negation.port != Port::Default)
            .filter_map(Pattern::example)
            .find(|host| self.matches(&host.on_default_port()))
    }

    fn parse_with(text: &str, default_port: &Port) -> Result<Self, HostError> {
        if let Some(character) = text.chars().find(|&c| !is_pattern_character(c)) {
            return Err(HostError::Character(character));
        }

        let mut typed = Vec::new();
        for item in text.split(',') {
            typed.push(Pattern::parse(item, default_port)?);
        }
        let reaches_other_ports = typed
            .iter()
            .any(|pattern| !pattern.is_negated && pattern.may_match_other_ports());

        // `[name]:*` leaves out port 22, so "every port" takes the bare name as well.
        let mut patterns = Self(Vec::new());
        for (item, pattern) in text.split(',').zip(typed) {
            let is_widened = !pattern.is_negated && *default_port == Port::every();
            let keeps_ssh_meaning = item.ends_with("]:*") && !is_widened;
            if pattern.port != Port::every() || keeps_ssh_meaning {
                patterns.push(pattern);
                continue;
            }

            patterns.push(pattern.on_default_port());
            if reaches_other_ports && pattern.name != "*" {
                patterns.push(pattern);
            }
        }
        Ok(patterns)
    }

    fn push(&mut self, pattern: Pattern) {
        if !self.0.contains(&pattern) {
            self.0.push(pattern);
        }
    }

    fn matches(&self, host: &Host) -> bool {
        self.included().any(|pattern| pattern.matches(host))
            && !self.excluded().any(|negation| negation.matches(host))
    }

    fn included(&self) -> impl Iterator<Item = &Pattern> {
        self.0.iter().filter(|pattern| !pattern.is_negated)
    }

    fn excluded(&self) -> impl Iterator<Item = &Pattern> {
        self.0.iter().filter(|pattern| pattern.is_negated)
    }
}

/// Like [`Patterns::parse`], with port 22 as the default.
impl FromStr for Patterns {
    type Err = HostError;

    fn from_str(text: &str) -> Result<Self, HostError> {
        Self::parse(text, Host::DEFAULT_PORT)
    }
}

impl From<&Host> for Patterns {
    fn from(host: &Host) -> Self {
        Self(vec![Pattern {
            is_negated: false,
            name: host.name().to_owned(),
            port: Port::from(host.port()),
        }])
    }
}

impl fmt::Display for Patterns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, pattern) in self.0.iter().enumerate() {
            let separator = if index == 0 { "" } else { "," };
            let negation = if pattern.is_negated { "!" } else { "" };
            write!(f, "{separator}{negation}{}", pattern.to_glob())?;
        }
        Ok(())
    }
}

/// One item of the list.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
struct Pattern {
    is_negated: bool,
    name: String,
    port: Port,
}

impl Pattern {
    fn parse(item: &str, default_port: &Port) -> Result<Self, HostError> {
        let is_negated = item.starts_with('!');
        let item = item.strip_prefix('!').unwrap_or(item);

        let (name, port) = if is_ipv6_prefix(item) {
            (item, None)
        } else {
            split_port(item)?
        };
        let port = match port {
            Some(port) => Port::parse(port)?,
            None if is_negated => Port::every(),
            None => default_port.clone(),
        };

        Ok(Self {
            is_negated,
            name: parse_name(name)?,
            port,
        })
    }

    /// What ssh compares with its name for a host.
    fn to_glob(&self) -> String {
        match &self.port {
            Port::Default => self.name.clone(),
            Port::Other(port) => format!("[{}]:{port}", self.name),
        }
    }

    fn matches(&self, host: &Host) -> bool {
        glob(self.to_glob().as_bytes(), host.to_string().as_bytes())
    }

    /// Wildcards can stand for the brackets and the port, as that of `*` does.
    fn may_match_other_ports(&self) -> bool {
        let may_end_in_port = self
            .name
            .ends_with(|last: char| WILDCARDS.contains(&last) || last.is_ascii_digit());
        self.port != Port::Default || (self.name.starts_with(WILDCARDS) && may_end_in_port)
    }

    fn on_default_port(&self) -> Self {
        Self {
            port: Port::Default,
            ..self.clone()
        }
    }

    fn example(&self) -> Option<Host> {
        let name = self.name.replace('*', "example").replace('?', "x");
        Some(Host::example(name, self.port.example()?))
    }
}

/// The port of a pattern.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
enum Port {
    /// Port 22, which is not written.
    Default,
    /// Another number, or digits and wildcards.
    Other(String),
}

impl Port {
    fn every() -> Self {
        Self::Other("*".into())
    }

    fn parse(text: &str) -> Result<Self, HostError> {
        let pattern = Self::Other(text.into());
        let is_glob = text.contains(WILDCARDS) && text.len() <= MAX_PORT_LEN;
        if is_glob && !text.starts_with(['0', '+']) && pattern.example().is_some() {
            return Ok(pattern);
        }

        match parse_port(text)? {
            0 => Err(HostError::Port(text.into())),
            number => Ok(Self::from(number)),
        }
    }

    /// A port that this matches, or `None` if there is no such port.
    fn example(&self) -> Option<u16> {
        match self {
            Self::Default => Some(Host::DEFAULT_PORT),
            Self::Other(text) => text.replace(WILDCARDS, "1").parse().ok(),
        }
    }
}

impl From<u16> for Port {
    fn from(number: u16) -> Self {
        match number {
            Host::DEFAULT_PORT => Self::Default,
            _ => Self::Other(number.to_string()),
        }
    }
}

/// Checks the name of a pattern, and spells it as ssh spells the names that it looks for.
fn parse_name(name: &str) -> Result<String, HostError> {
    // known_hosts has no address blocks, so `10.0.0.0/8` would match nothing.
    let misplaced = name
        .chars()
        .find(|&c| c == '/' || (PATTERN_SYNTAX.contains(c) && !WILDCARDS.contains(&c)));
    if let Some(character) = misplaced {
        return Err(HostError::Character(character));
    }

    if !name.contains(WILDCARDS) {
        return Ok(Host::new(name, Host::DEFAULT_PORT)?.name().to_owned());
    }
    if name.len() > MAX_NAME_LEN {
        return Err(HostError::Length);
    }

    let name = name.to_ascii_lowercase();
    if !name.contains(':') {
        return Ok(name);
    }
    let groups: Vec<_> = name.split(':').map(without_leading_zeros).collect();
    Ok(groups.join(":"))
}

/// A group of an IPv6 address as ssh writes it (RFC 5952, section 4.1).
fn without_leading_zeros(group: &str) -> String {
    match u16::from_str_radix(group, 16) {
        Ok(number) => format!("{number:x}"),
        // The group is empty, or has a wildcard.
        Err(_) => group.to_owned(),
    }
}

/// Whether `item` is like `2001:*` or `fe80:*`, whose one colon does not start a port.
fn is_ipv6_prefix(item: &str) -> bool {
    let Some((first_group, rest)) = item.split_once(':') else {
        return false;
    };

    // Global addresses are in 2000::/3, and local ones in fc00::/7 and fe80::/10.
    first_group.len() == 4
        && rest.contains(WILDCARDS)
        && matches!(
            u16::from_str_radix(first_group, 16),
            Ok(0x2000..=0x3fff | 0xfc00..=0xfebf)
        )
}

const WILDCARDS: [char; 2] = ['*', '?'];

const MAX_PORT_LEN: usize = 5;
