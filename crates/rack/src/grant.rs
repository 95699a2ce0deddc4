//! Unlocked keys, in the JSON shapes that the command line and the daemon share.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use safefs::Printable;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Mech, Secret, Slug, Timestamp, Vault};

/// An unlocked key.
///
/// Its names are plain strings, because other clients of the daemon make grants too, and may use
/// names that this crate would refuse.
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
    /// When the key is locked again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
struct Key {
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<Secret>,
    /// The exact bytes of a value that is not UTF-8, which a JSON string cannot hold.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    secret_base64: Option<Secret>,
    /// How well the vault protects the value. It is passed on, and never read.
    #[serde(default)]
    grade: Value,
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
        let secret_base64 = if secret.is_utf8() {
            None
        } else {
            Some(STANDARD.encode(secret.expose()).into_bytes().into())
        };

        Self {
            slug: slug.to_string(),
            key: Key {
                secret: Some(secret),
                secret_base64,
                grade: vault.grade(),
            },
            source: Source { vault, mech },
            env: slug.env.to_string(),
            org: slug.org.to_string(),
            expires_at,
        }
    }

    /// The value. A grant in an [`UnlockReport`](crate::UnlockReport) has none.
    pub fn secret(&self) -> Option<Secret> {
        match &self.key.secret_base64 {
            // Bad base64 counts as no value, and the daemon refuses a grant that has none.
            Some(encoded) => STANDARD.decode(encoded.expose()).ok().map(Secret::from),
            None => self.key.secret.clone(),
        }
    }

    /// The vault that the value came from.
    pub fn vault(&self) -> &Vault {
        &self.source.vault
    }

    pub(crate) fn without_secret(mut self) -> Self {
        self.key.secret = None;
        self.key.secret_base64 = None;
        self
    }
}

/// The outcome of asking for a key.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[serde(tag = "status", rename_all = "lowercase")]
#[must_use]
pub enum Attempt {
    /// The key is unlocked, or a variable stands in for it.
    Granted {
        /// The key, with its value.
        grant: Box<Grant>,
    },
    /// The key is stored, but not unlocked.
    Locked {
        /// The key asked for.
        slug: Slug,
        /// What is wrong.
        message: String,
        /// The command that unlocks it.
        fix: String,
    },
    /// The key is not stored.
    Absent {
        /// The key asked for.
        slug: Slug,
        /// What is wrong.
        message: String,
        /// The command that stores it.
        fix: String,
    },
    /// The value is withheld, because it looks like a long-lived token.
    Blocked {
        /// The key asked for.
        slug: Slug,
        /// What the value looks like.
        reasons: Vec<String>,
        /// What to do.
        fix: String,
    },
}

/// Writes one line, which never holds the value.
impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Granted { grant } => {
                let slug = Printable(grant.slug.as_bytes());
                write!(f, "{slug} is granted, from {}", grant.vault())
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
