use std::fmt;
use std::io::Read;
use std::sync::Arc;

use age::DecryptError;
use age::plugin::IdentityPluginV1;
use bech32::{Bech32, Hrp};
use keymat::PrivateKey;
use sha2::{Digest, Sha512};
use zeroize::Zeroizing;

use crate::seal::describe;
use crate::ui::Callbacks;
use crate::{Form, OpenError, Plaintext, Recipient, RecipientError, Ui, header};

/// Something that opens sealed files. Its secret is wiped on drop, and never shown.
#[derive(Clone)]
pub struct Identity {
    inner: Arc<dyn age::Identity + Send + Sync>,
    /// A plugin does not tell.
    recipient: Option<Recipient>,
}

/// Why there is no identity.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    /// age cannot use this SSH key.
    #[error(transparent)]
    Key(#[from] RecipientError),
    /// This line of an identity file is not an identity.
    #[error("line {0} is not an age identity")]
    Line(usize),
    /// The plugin of this name is not installed.
    #[error("the program age-plugin-{0} is not in PATH")]
    MissingPlugin(String),
}

impl Identity {
    /// An SSH key's identities: one for RSA, and one for each [`Form`] for Ed25519.
    pub fn from_ssh(key: &PrivateKey) -> Result<Vec<Self>, IdentityError> {
        let recipient = Some(Recipient::from_ssh(key.public_key(), Form::Ssh)?);
        // age reads only some ciphers, so it is handed the key unencrypted.
        let text = key.to_openssh(None).map_err(|_| RecipientError::Damaged)?;
        let native = age::ssh::Identity::from_buffer(&text[..], None)
            .map_err(|_| RecipientError::Damaged)?;
        let mut identities = vec![Self {
            inner: Arc::new(native),
            recipient,
        }];
        if let Some(seed) = key.expose_ed25519_seed() {
            let hash = Zeroizing::new(<[u8; 64]>::from(Sha512::digest(seed)));
            identities.push(Self::from_scalar(&hash[..32])?);
        }
        Ok(identities)
    }

    /// The identities in the text of an age identity file: native, post-quantum and plugins'.
    pub fn parse_file(text: &[u8], ui: &Arc<dyn Ui>) -> Result<Vec<Self>, IdentityError> {
        let lines = safefs::lines(text).filter(|line| !safefs::is_blank_or_comment(line.content));
        let parse = |line: safefs::Line<'_>| {
            let word = str::from_utf8(line.content.trim_ascii())
                .map_err(|_| IdentityError::Line(line.number))?;
            let word = Zeroizing::new(word.to_ascii_uppercase());
            if let Ok(native) = word.parse::<age::x25519::Identity>() {
                Ok(Self::native(native.to_public(), native))
            } else if let Ok(native) = word.parse::<age::pq::Identity>() {
                Ok(Self::native(native.to_public(), native))
            } else {
                let stub: age::plugin::Identity =
                    word.parse().map_err(|_| IdentityError::Line(line.number))?;
                let name = stub.plugin().to_owned();
                let plugin = IdentityPluginV1::new(&name, &[stub], Callbacks(ui.clone()));
                Ok(Self {
                    inner: Arc::new(plugin.map_err(|_| IdentityError::MissingPlugin(name))?),
                    recipient: None,
                })
            }
        };
        lines.map(parse).collect()
    }

    /// What to seal to so that this opens it. A plugin's identity does not say.
    pub fn recipient(&self) -> Option<&Recipient> {
        self.recipient.as_ref()
    }

    /// Opens a sealed file, or gives `None` if it is sealed only to others.
    pub fn open(&self, sealed: &[u8]) -> Result<Option<Plaintext>, OpenError> {
        let mut reader = match header::decryptor(sealed)?
            .decrypt(std::iter::once(&*self.inner as _))
        {
            Ok(reader) => reader,
            Err(DecryptError::NoMatchingKeys) => return Ok(None),
            Err(error @ (DecryptError::Plugin(_) | DecryptError::Io(_))) if self.is_plugin() => {
                return Err(OpenError::Plugin(describe(&error)));
            }
            Err(_) => return Err(OpenError::Damaged),
        };
        // More room than the plaintext can need, so that growing never strands a copy.
        let mut plaintext = Zeroizing::new(Vec::with_capacity(sealed.len()));
        reader
            .read_to_end(&mut plaintext)
            .map_err(|_| OpenError::Damaged)?;
        Ok(Some(plaintext))
    }

    pub(crate) fn is_plugin(&self) -> bool {
        self.recipient.is_none()
    }

    /// X25519 clamps the scalar on use.
    pub(crate) fn from_scalar(scalar: &[u8]) -> Result<Self, RecipientError> {
        let mut text = Zeroizing::new(String::with_capacity(80));
        bech32::encode_upper_to_fmt::<Bech32, _>(
            &mut *text,
            Hrp::parse_unchecked("AGE-SECRET-KEY-"),
            scalar,
        )
        .map_err(|_| RecipientError::Damaged)?;
        let native: age::x25519::Identity = text.parse().map_err(|_| RecipientError::Damaged)?;
        Ok(Self::native(native.to_public(), native))
    }

    fn native(public: impl ToString, secret: impl age::Identity + Send + Sync + 'static) -> Self {
        Self {
            inner: Arc::new(secret),
            recipient: public.to_string().parse().ok(),
        }
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity")
            .field("recipient", &self.recipient)
            .finish_non_exhaustive()
    }
}
