//! Identities: the private keys that open sealed files.

use std::io::Read;
use std::sync::Arc;
use std::{fmt, iter};

use age::DecryptError;
use age::plugin::IdentityPluginV1;
use bech32::{Bech32, Hrp};
use keymat::PrivateKey;
use safefs::Line;
use sha2::{Digest, Sha512};
use zeroize::Zeroizing;

use crate::error::describe_age_error;
use crate::plugin::PluginCallbacks;
use crate::{Form, OpenError, Plaintext, Recipient, RecipientError, Ui, armor};

/// A private key that opens sealed files, or a plugin that holds one.
///
/// Its secret is wiped on drop, and left out of its `Debug` output.
#[derive(Clone)]
pub struct Identity {
    inner: Arc<dyn age::Identity + Send + Sync>,
    /// `None` for a plugin identity, which does not reveal its recipient.
    recipient: Option<Recipient>,
}

impl Identity {
    /// The identities of an SSH key: one for RSA, and one for each [`Form`] for Ed25519.
    pub fn from_ssh(key: &PrivateKey) -> Result<Vec<Self>, IdentityError> {
        let mut identities = vec![Self::in_ssh_form(key)?];
        if let Some(seed) = key.expose_ed25519_seed() {
            identities.push(Self::from_ed25519_seed(seed)?);
        }
        Ok(identities)
    }

    /// Parses the text of an age identity file, which has one identity on each line.
    ///
    /// They may be X25519 identities, post-quantum ones or plugins'. A plugin talks to the user
    /// through `ui`.
    pub fn parse_file(text: &[u8], ui: &Arc<dyn Ui>) -> Result<Vec<Self>, IdentityError> {
        safefs::lines(text)
            .filter(|line| !safefs::is_blank_or_comment(line.content))
            .map(|line| Self::parse_line(&line, ui))
            .collect()
    }

    /// The recipient whose files this identity opens, or `None` for a plugin identity.
    pub fn recipient(&self) -> Option<&Recipient> {
        self.recipient.as_ref()
    }

    /// Opens a sealed file, or returns `None` if it is not sealed to this identity.
    pub fn open(&self, sealed: &[u8]) -> Result<Option<Plaintext>, OpenError> {
        let decryptor = armor::decryptor(sealed)?;
        let identity: &dyn age::Identity = self.inner.as_ref();

        let mut reader = match decryptor.decrypt(iter::once(identity)) {
            Ok(reader) => reader,
            Err(DecryptError::NoMatchingKeys) => return Ok(None),
            Err(error @ (DecryptError::Plugin(_) | DecryptError::Io(_))) if self.is_plugin() => {
                return Err(OpenError::Plugin(describe_age_error(&error)));
            }
            Err(_) => return Err(OpenError::Damaged),
        };

        // The plaintext is shorter than the sealed file, so this buffer never has to grow.
        // Growing would leave a copy of the secret behind, unwiped.
        let mut plaintext = Zeroizing::new(Vec::with_capacity(sealed.len()));
        reader
            .read_to_end(&mut plaintext)
            .map_err(|_| OpenError::Damaged)?;
        Ok(Some(plaintext))
    }

    pub(crate) fn is_plugin(&self) -> bool {
        self.recipient.is_none()
    }

    /// Makes an X25519 identity from 32 secret bytes. Any will do, as X25519 clamps them on use.
    pub(crate) fn from_x25519_scalar(scalar: &[u8]) -> Result<Self, RecipientError> {
        // age makes an identity only from its text.
        let prefix = Hrp::parse_unchecked("AGE-SECRET-KEY-");
        let mut text = Zeroizing::new(String::with_capacity(X25519_TEXT_CAPACITY));
        bech32::encode_upper_to_fmt::<Bech32, _>(&mut *text, prefix, scalar)
            .map_err(|_| RecipientError::Damaged)?;

        let secret: age::x25519::Identity = text.parse().map_err(|_| RecipientError::Damaged)?;
        Ok(Self::from_age_pair(secret.to_public(), secret))
    }

    fn in_ssh_form(key: &PrivateKey) -> Result<Self, RecipientError> {
        let recipient = Recipient::from_ssh(key.public_key(), Form::Ssh)?;

        // age cannot read every format and cipher that keymat can, so it is handed the key in
        // OpenSSH's format, unencrypted.
        let text = key.to_openssh(None).map_err(|_| RecipientError::Damaged)?;
        let secret = age::ssh::Identity::from_buffer(&text[..], None)
            .map_err(|_| RecipientError::Damaged)?;

        Ok(Self {
            inner: Arc::new(secret),
            recipient: Some(recipient),
        })
    }

    /// The identity that opens what is sealed to an Ed25519 key in [`Form::Age`].
    fn from_ed25519_seed(seed: &[u8; 32]) -> Result<Self, RecipientError> {
        // The key's secret scalar is the first half of this hash (RFC 8032, section 5.1.5).
        let hash = Zeroizing::new(<[u8; 64]>::from(Sha512::digest(seed)));
        Self::from_x25519_scalar(&hash[..32])
    }

    fn parse_line(line: &Line<'_>, ui: &Arc<dyn Ui>) -> Result<Self, IdentityError> {
        let Ok(text) = str::from_utf8(line.content.trim_ascii()) else {
            return Err(IdentityError::Line(line.number));
        };
        let text = Zeroizing::new(text.to_ascii_uppercase());

        if let Ok(secret) = text.parse::<age::x25519::Identity>() {
            Ok(Self::from_age_pair(secret.to_public(), secret))
        } else if let Ok(secret) = text.parse::<age::pq::Identity>() {
            Ok(Self::from_age_pair(secret.to_public(), secret))
        } else if let Ok(identity) = text.parse::<age::plugin::Identity>() {
            Self::from_plugin(identity, ui)
        } else {
            Err(IdentityError::Line(line.number))
        }
    }

    fn from_age_pair(
        public: impl fmt::Display,
        secret: impl age::Identity + Send + Sync + 'static,
    ) -> Self {
        // This always parses: age wrote the text, and the public half of a secret key is never
        // degenerate.
        let recipient = public.to_string().parse().ok();

        Self {
            inner: Arc::new(secret),
            recipient,
        }
    }

    fn from_plugin(
        identity: age::plugin::Identity,
        ui: &Arc<dyn Ui>,
    ) -> Result<Self, IdentityError> {
        let name = identity.plugin().to_owned();
        let plugin = IdentityPluginV1::new(&name, &[identity], PluginCallbacks::new(ui))
            .map_err(|_| IdentityError::MissingPlugin(name))?;

        Ok(Self {
            inner: Arc::new(plugin),
            recipient: None,
        })
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity")
            .field("recipient", &self.recipient)
            .finish_non_exhaustive()
    }
}

/// Why an SSH key or an identity file did not give an identity.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    /// age cannot use this SSH key.
    #[error(transparent)]
    Key(#[from] RecipientError),
    /// The line of this number in an identity file is not an identity.
    #[error("line {0} is not an age identity")]
    Line(usize),
    /// The plugin of this name is not installed.
    #[error("the program age-plugin-{0} is not in PATH")]
    MissingPlugin(String),
}

/// Room for the 74 characters of an X25519 identity, so that its buffer never grows and leaves an
/// unwiped copy behind.
const X25519_TEXT_CAPACITY: usize = 80;
