//! Validated names: a key's slug, `org.env.NAME`, its three parts, and the store's owner.

use std::fmt;
use std::str::FromStr;

use safefs::Printable;
use serde::{Serialize, Serializer};

use crate::Error;

/// A key's full name, written `org.env.NAME`.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Slug {
    /// The organisation that the key belongs to.
    pub org: Org,
    /// Where it is used.
    pub env: Env,
    /// What it is called there.
    pub name: Name,
}

impl Slug {
    /// Parses `text` if it has the shape of a slug: three or more parts, the second an env.
    ///
    /// Returns `None` for any other text, which may be a bare name with dots in it.
    pub fn recognise(text: &str) -> Option<Result<Self, Error>> {
        let (org, rest) = text.split_once('.')?;
        let (env, name) = rest.split_once('.')?;
        let env = Env::from_name(env)?;
        Some(Self::from_parts(org, env, name))
    }

    fn from_parts(org: &str, env: Env, name: &str) -> Result<Self, Error> {
        Ok(Self {
            org: Org::parse_or_all(org)?,
            env,
            name: name.parse()?,
        })
    }

    /// The key of the same name in env `all`, which stands in when this one is not there.
    pub(crate) fn fallback(&self) -> Option<Self> {
        if self.env == Env::All {
            return None;
        }
        Some(Self {
            env: Env::All,
            ..self.clone()
        })
    }

    /// Whether the key is listed in `keyrack.yml` when it is stored.
    pub(crate) fn belongs_in_repo(&self) -> bool {
        self.env != Env::Sudo && !self.org.is_all()
    }

    /// The flags that name this key, for a command that a message suggests.
    pub(crate) fn flags(&self) -> String {
        let name = Printable(self.name.0.as_bytes()).shell_word();
        let org = if self.org.is_all() { " --org @all" } else { "" };
        format!("--env {} --key {name}{org}", self.env)
    }
}

impl fmt::Display for Slug {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.org, self.env, self.name)
    }
}

impl Serialize for Slug {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// An organisation, or `@all` for a key that belongs to none.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Org(String);

impl Org {
    /// `@all`.
    pub fn all() -> Self {
        Self(ALL_ORGS.into())
    }

    /// Whether this is `@all`.
    pub fn is_all(&self) -> bool {
        self.0 == ALL_ORGS
    }

    fn parse_or_all(text: &str) -> Result<Self, Error> {
        match text {
            ALL_ORGS => Ok(Self::all()),
            name => name.parse(),
        }
    }
}

/// Parses an organisation's name. `@all` is not one.
impl FromStr for Org {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let is_valid = text.starts_with(|c: char| c.is_ascii_lowercase())
            && text
                .bytes()
                .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'));
        if !is_valid {
            let text = Printable::excerpt(text.as_bytes());
            return Err(Error::invalid_argument(format_args!(
                "the org \"{text}\" must start with a lower-case letter, \
                 and have only those, digits, - and _"
            )));
        }

        Ok(Self(text.into()))
    }
}

impl fmt::Display for Org {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The value of `--org`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum OrgChoice {
    /// `@this`: the org in `keyrack.yml`.
    This,
    /// `@all`, or the repository's org by its name.
    Named(Org),
}

impl FromStr for OrgChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "@this" => Ok(Self::This),
            name => Org::parse_or_all(name).map(Self::Named),
        }
    }
}

/// The environment in which a key is used.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Env {
    /// Every env that has no key of the same name.
    All,
    /// Production.
    Prod,
    /// Pre-production.
    Prep,
    /// Tests.
    Test,
    /// Experiments.
    Camp,
    /// Elevated rights. Such a key is never in `keyrack.yml`, and is unlocked only by name.
    Sudo,
}

impl Env {
    /// Every env.
    pub const ALL: &[Self] = &[
        Self::All,
        Self::Prod,
        Self::Prep,
        Self::Test,
        Self::Camp,
        Self::Sudo,
    ];

    /// The name in slugs and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Prod => "prod",
            Self::Prep => "prep",
            Self::Test => "test",
            Self::Camp => "camp",
            Self::Sudo => "sudo",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|env| env.name() == name)
    }
}

impl FromStr for Env {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::from_name(text).ok_or_else(|| {
            Error::invalid_argument("an env is one of all, prod, prep, test, camp and sudo")
        })
    }
}

impl fmt::Display for Env {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A key's name. It is printable, but need not be a valid variable name.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Name(String);

impl Name {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let is_valid = (1..=256).contains(&text.len())
            && is_printable(text)
            && !text.contains(['\t', '='])
            && text.trim() == text;
        if !is_valid {
            // `--key NAME=value` is an easy slip, so the message must not repeat the text.
            return Err(Error::invalid_argument(
                "a key's name has 1 to 256 printable characters, and no =",
            ));
        }

        Ok(Self(text.into()))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Whose store it is. One user can keep several, each with its own manifest, vaults and daemon.
#[derive(Clone, Debug, Default, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Owner(Option<String>);

impl Owner {
    pub(crate) fn is_default(&self) -> bool {
        self.0.is_none()
    }

    /// The owner's part of a file name: `.NAME`, or nothing for the default owner.
    pub(crate) fn suffix(&self) -> String {
        match &self.0 {
            Some(name) => format!(".{name}"),
            None => String::new(),
        }
    }

    /// The owner's part of a suggested command: ` --owner NAME`, or nothing for the default owner.
    pub(crate) fn flag(&self) -> String {
        match &self.0 {
            Some(name) => format!(" --owner {name}"),
            None => String::new(),
        }
    }
}

/// Parses an owner's name. `default` names the default owner.
impl FromStr for Owner {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let is_valid = text.len() <= 64
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        if !is_valid {
            return Err(Error::invalid_argument(
                "an owner has up to 64 letters, digits, dots, dashes and underscores",
            ));
        }

        match text {
            DEFAULT_OWNER => Ok(Self(None)),
            name => Ok(Self(Some(name.into()))),
        }
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_deref().unwrap_or(DEFAULT_OWNER))
    }
}

/// Whether `text` can be shown on a terminal with nothing escaped.
pub(crate) fn is_printable(text: &str) -> bool {
    Printable(text.as_bytes()).to_string() == text
}

pub(crate) const ALL_ORGS: &str = "@all";
const DEFAULT_OWNER: &str = "default";
