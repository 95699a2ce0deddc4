//! The names in a slug, `org.env.NAME`, and the owner's.

use std::fmt;
use std::str::FromStr;

use safefs::Printable;
use serde::Serialize;

use crate::Error;

/// Where a key is used.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Env {
    /// Every env, unless it has a key of the same name.
    All,
    /// Production.
    Prod,
    /// Pre-production.
    Prep,
    /// Tests.
    Test,
    /// Experiments.
    Camp,
    /// Elevated: never in `keyrack.yml`, and unlocked only by name.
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
}

impl FromStr for Env {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().copied().find(|env| env.name() == text);
        found.ok_or_else(|| Error::request("an env is one of all, prod, prep, test, camp and sudo"))
    }
}

/// Whose store it is. Each owner has its own manifest, vaults and daemon.
#[derive(Clone, Debug, Default, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Owner(Option<String>);

impl Owner {
    /// `.NAME`, or nothing for the default owner, as in file names.
    pub(crate) fn suffix(&self) -> String {
        self.0
            .as_ref()
            .map(|name| format!(".{name}"))
            .unwrap_or_default()
    }

    /// ` --owner NAME`, or nothing for the default owner, as in a command to suggest.
    pub(crate) fn flag(&self) -> String {
        self.0
            .as_ref()
            .map(|name| format!(" --owner {name}"))
            .unwrap_or_default()
    }
}

/// `default` names the default owner.
impl FromStr for Owner {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let plain = text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        if !plain || text.len() > 64 || !text.starts_with(|c: char| c.is_ascii_alphanumeric()) {
            return Err(Error::request(
                "an owner has up to 64 letters, digits, dots, dashes and underscores",
            ));
        }
        Ok(Self((text != "default").then(|| text.into())))
    }
}

/// An organisation, or `@all` for a key that belongs to none.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Org(String);

impl Org {
    /// `@all`.
    pub fn all() -> Self {
        Self("@all".into())
    }

    /// Whether this is `@all`.
    pub fn is_all(&self) -> bool {
        self.0 == "@all"
    }
}

/// Parses a name proper, not `@all`.
impl FromStr for Org {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let plain = text
            .bytes()
            .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'));
        if !plain || !text.starts_with(|c: char| c.is_ascii_lowercase()) {
            let text = Printable::excerpt(text.as_bytes());
            return Err(Error::request(format_args!(
                "the org \"{text}\" must start with a lower-case letter, and have only those, digits, - and _"
            )));
        }
        Ok(Self(text.into()))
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
            "@all" => Ok(Self::Named(Org::all())),
            name => name.parse().map(Self::Named),
        }
    }
}

/// A key's name. It is printable, but need not be a valid variable name.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Name(String);

impl Name {
    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let printable =
            Printable(text.as_bytes()).to_string() == text && !text.contains(['\t', '=']);
        if !printable || !(1..=256).contains(&text.len()) || text.trim() != text {
            // `--key NAME=value` is an easy slip, so the text is not repeated.
            return Err(Error::request(
                "a key's name has 1 to 256 printable characters, and no =",
            ));
        }
        Ok(Self(text.into()))
    }
}

/// A key's full name.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Slug {
    /// Whose it is.
    pub org: Org,
    /// Where it is used.
    pub env: Env,
    /// What it is called there.
    pub name: Name,
}

impl Slug {
    /// Reads text as a slug if it has three or more parts, and the second is an env.
    pub fn recognise(text: &str) -> Option<Result<Self, Error>> {
        let (org, rest) = text.split_once('.')?;
        let (env, name) = rest.split_once('.')?;
        let env = env.parse().ok()?;
        let org = if org == "@all" {
            Ok(Org::all())
        } else {
            org.parse()
        };
        Some(org.and_then(|org| {
            Ok(Self {
                org,
                env,
                name: name.parse()?,
            })
        }))
    }

    /// This slug, then the one in env `all` that stands in for it.
    pub(crate) fn with_fallback(&self) -> impl Iterator<Item = Self> + use<> {
        let fallback = (self.env != Env::All).then(|| Self {
            env: Env::All,
            ..self.clone()
        });
        std::iter::once(self.clone()).chain(fallback)
    }

    /// The flags that name this key in a command to suggest.
    pub(crate) fn flags(&self) -> String {
        let org = if self.org.is_all() { " --org @all" } else { "" };
        format!(
            "--env {} --key {}{org}",
            self.env,
            Printable(self.name.0.as_bytes()).shell_word()
        )
    }
}

macro_rules! display {
    ($($type:ty: |$value:ident| $text:expr),+ $(,)?) => {$(
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let $value = self;
                write!(f, "{}", $text)
            }
        }
    )+};
}

display! {
    Env: |env| env.name(),
    Owner: |owner| owner.0.as_deref().unwrap_or("default"),
    Org: |org| org.0,
    Name: |name| name.0,
    Slug: |slug| format_args!("{}.{}.{}", slug.org, slug.env, slug.name),
}

impl Serialize for Slug {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
