use std::fmt;
use std::io::Write;
use std::sync::Arc;

use age::armor::{ArmoredWriter, Format};
use age::plugin::RecipientPluginV1;
use age::{EncryptError, Encryptor};
use safefs::Printable;

use crate::recipient::Inner;
use crate::ui::Callbacks;
use crate::{Kind, Recipient, Ui};

/// A set of recipients that secrets can be sealed to.
pub struct Sealer(Vec<Box<dyn age::Recipient + Send + Sync>>);

/// Why nothing was sealed.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SealError {
    /// The set is empty.
    #[error("there is no recipient to encrypt to")]
    NoRecipients,
    /// age forbids this set.
    #[error(
        "post-quantum recipients cannot be mixed with others, which would undo their protection"
    )]
    Mixed,
    /// The plugin of this name is not installed.
    #[error("the program age-plugin-{0} is not in PATH")]
    MissingPlugin(String),
    /// A plugin, or age itself, failed. Holds a printable description.
    #[error("cannot encrypt: {0}")]
    Failed(String),
}

impl Sealer {
    /// Checks the set, and finds its plugins in `PATH`.
    pub fn new(recipients: &[Recipient], ui: &Arc<dyn Ui>) -> Result<Self, SealError> {
        let has =
            |test: fn(Kind<'_>) -> bool| recipients.iter().any(|recipient| test(recipient.kind()));
        if recipients.is_empty() {
            return Err(SealError::NoRecipients);
        }
        // A plugin says which side it is on only when it runs.
        if has(|kind| kind == Kind::PostQuantum)
            && has(|kind| matches!(kind, Kind::Classical | Kind::Ssh(_)))
        {
            return Err(SealError::Mixed);
        }
        let boxed = recipients.iter().map(
            |recipient| -> Result<Box<dyn age::Recipient + Send + Sync>, _> {
                Ok(match recipient.inner.clone() {
                    Inner::X25519(native) => Box::new(native),
                    Inner::Ssh(native, _) => native,
                    Inner::PostQuantum(native) => native,
                    Inner::Tag(native) => native,
                    Inner::TagPostQuantum(native) => native,
                    Inner::Plugin(foreign) => {
                        let name = foreign.plugin().to_owned();
                        let plugin =
                            RecipientPluginV1::new(&name, &[foreign], &[], Callbacks(ui.clone()));
                        Box::new(plugin.map_err(|_| SealError::MissingPlugin(name))?)
                    }
                })
            },
        );
        boxed.collect::<Result<_, _>>().map(Self)
    }

    /// Seals `plaintext` under a fresh file key, as an ASCII-armored age file.
    pub fn seal(&self, plaintext: &[u8]) -> Result<Vec<u8>, SealError> {
        let seal = || {
            let encryptor =
                Encryptor::with_recipients(self.0.iter().map(|recipient| &**recipient as _))?;
            let mut writer = encryptor
                .wrap_output(ArmoredWriter::wrap_output(Vec::new(), Format::AsciiArmor)?)?;
            writer.write_all(plaintext)?;
            Ok(writer.finish()?.finish()?)
        };
        seal().map_err(|error| match error {
            EncryptError::IncompatibleRecipients { .. } => SealError::Mixed,
            other => SealError::Failed(describe(&other)),
        })
    }
}

impl fmt::Debug for Sealer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sealer({} recipients)", self.0.len())
    }
}

/// One of age's messages as a printable line, without the direction marks of its translations.
pub(crate) fn describe(error: &dyn fmt::Display) -> String {
    let text = error
        .to_string()
        .replace(['\u{2068}', '\u{2069}'], "")
        .replace('\n', " ");
    Printable(text.trim().as_bytes()).to_string()
}
