//! What is handed out, in the JSON shapes of the command line and the daemon.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use safefs::Printable;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Secret, Slug, Timestamp};

/// Where a value is kept.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum Vault {
    /// `os.secure`: an age file.
    Secure,
    /// `os.direct`: a plain JSON file.
    Direct,
    /// `os.daemon`: only the daemon's memory.
    Daemon,
    /// `os.envvar`: the variable of the key's name.
    Variable,
    /// `1password`: an item that `op` reads.
    OnePassword,
    /// One that is kept in the manifest, but cannot be used.
    Other(String),
}

/// How a stored value becomes a credential.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum Mech {
    /// `PERMANENT_VIA_REPLICA`: it is a copy of the credential.
    Replica,
    /// `PERMANENT_VIA_REFERENCE`: it points to the credential.
    Reference,
    /// `EPHEMERAL_VIA_SESSION`: it lasts as long as the daemon holds it.
    Session,
    /// One that is kept in the manifest, but cannot be used.
    Other(String),
}

impl Vault {
    /// The mechs that work with this vault. The first is its default.
    pub fn mechs(&self) -> &'static [Mech] {
        match self {
            Self::Secure | Self::Direct | Self::Variable => &[Mech::Replica],
            Self::Daemon => &[Mech::Session],
            Self::OnePassword => &[Mech::Replica, Mech::Reference],
            Self::Other(_) => &[],
        }
    }

    fn name(&self) -> &str {
        match self {
            Self::Secure => "os.secure",
            Self::Direct => "os.direct",
            Self::Daemon => "os.daemon",
            Self::Variable => "os.envvar",
            Self::OnePassword => "1password",
            Self::Other(name) => name,
        }
    }
}

impl Mech {
    fn name(&self) -> &str {
        match self {
            Self::Replica => "PERMANENT_VIA_REPLICA",
            Self::Reference => "PERMANENT_VIA_REFERENCE",
            Self::Session => "EPHEMERAL_VIA_SESSION",
            Self::Other(name) => name,
        }
    }
}

impl From<String> for Vault {
    fn from(name: String) -> Self {
        let known = [
            Self::Secure,
            Self::Direct,
            Self::Daemon,
            Self::Variable,
            Self::OnePassword,
        ];
        known
            .into_iter()
            .find(|vault| vault.name() == name)
            .unwrap_or(Self::Other(name))
    }
}

impl From<String> for Mech {
    fn from(name: String) -> Self {
        // Early stores have the short name.
        let wanted = if name == "REPLICA" {
            Self::Replica.name()
        } else {
            &name
        };
        let known = [Self::Replica, Self::Reference, Self::Session]
            .into_iter()
            .find(|mech| mech.name() == wanted);
        known.unwrap_or(Self::Other(name))
    }
}

macro_rules! named {
    ($($type:ty),+) => {$(
        impl From<$type> for String {
            fn from(value: $type) -> Self {
                value.name().into()
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&Printable::excerpt(self.name().as_bytes()))
            }
        }
    )+};
}

named!(Vault, Mech);

/// An unlocked key. Other clients of the daemon make these too, so its names are plain text.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Grant {
    /// The key's full name.
    pub slug: String,
    key: Key,
    source: Source,
    /// The slug's env.
    #[serde(default)]
    pub env: String,
    /// The slug's org.
    #[serde(default)]
    pub org: String,
    /// When it is locked again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
struct Key {
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<Secret>,
    /// The exact bytes, when `secret` cannot hold them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    secret_base64: Option<Secret>,
    #[serde(default)]
    grade: serde_json::Value,
}

#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
struct Source {
    vault: Vault,
    mech: Mech,
}

impl Grant {
    pub(crate) fn new(
        slug: &Slug,
        secret: Secret,
        vault: Vault,
        mech: Mech,
        expires_at: Option<Timestamp>,
    ) -> Self {
        let protection = if matches!(vault, Vault::Direct | Vault::Variable) {
            "plaintext"
        } else {
            "encrypted"
        };
        let duration = if vault == Vault::Daemon {
            "transient"
        } else {
            "permanent"
        };
        let grade = serde_json::json!({ "protection": protection, "duration": duration });
        let encode = || Zeroizing::new(STANDARD.encode(secret.expose()).into_bytes()).into();
        let secret_base64 = str::from_utf8(secret.expose()).is_err().then(encode);
        Self {
            slug: slug.to_string(),
            key: Key {
                secret: Some(secret),
                secret_base64,
                grade,
            },
            source: Source { vault, mech },
            env: slug.env.to_string(),
            org: slug.org.to_string(),
            expires_at,
        }
    }

    /// The value. What `unlock` reports has none.
    pub fn secret(&self) -> Option<Secret> {
        match &self.key.secret_base64 {
            Some(encoded) => STANDARD
                .decode(encoded.expose())
                .ok()
                .map(|bytes| Zeroizing::new(bytes).into()),
            None => self.key.secret.clone(),
        }
    }

    /// Where the value came from.
    pub fn vault(&self) -> &Vault {
        &self.source.vault
    }

    pub(crate) fn redacted(mut self) -> Self {
        (self.key.secret, self.key.secret_base64) = (None, None);
        self
    }
}

/// The outcome of asking for a key.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[serde(tag = "status", rename_all = "lowercase")]
#[must_use]
pub enum Attempt {
    /// Here it is.
    Granted {
        /// The key.
        grant: Box<Grant>,
    },
    /// It is stored, but not unlocked.
    Locked {
        /// The key asked for.
        slug: Slug,
        /// What is wrong.
        message: String,
        /// The command that puts it right.
        fix: String,
    },
    /// It is not stored.
    Absent {
        /// The key asked for.
        slug: Slug,
        /// What is wrong.
        message: String,
        /// The command that puts it right.
        fix: String,
    },
    /// It looks like a long-lived token.
    Blocked {
        /// The key asked for.
        slug: Slug,
        /// Why.
        reasons: Vec<String>,
        /// What to do.
        fix: String,
    },
}

/// Writes one line, which never has the value.
impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Granted { grant } => {
                write!(
                    f,
                    "{} is granted, from {}",
                    Printable(grant.slug.as_bytes()),
                    grant.vault()
                )
            }
            Self::Locked { message, fix, .. } | Self::Absent { message, fix, .. } => {
                write!(f, "{message}; run: {fix}")
            }
            Self::Blocked { slug, reasons, fix } => {
                write!(f, "{slug} is blocked: {}; {fix}", reasons.join(", and "))
            }
        }
    }
}
