//! Encrypts secrets to a list of recipients.

use std::fmt;
use std::io::Write;
use std::sync::Arc;

use age::armor::{ArmoredWriter, Format};
use age::plugin::RecipientPluginV1;
use age::{EncryptError, Encryptor};

use crate::error::describe_age_error;
use crate::plugin::PluginCallbacks;
use crate::recipient::AgeRecipient;
use crate::{Kind, Recipient, SealError, Ui};

/// Seals secrets so that each of a list of recipients can open them.
pub struct Sealer {
    recipients: Vec<BoxedRecipient>,
}

type BoxedRecipient = Box<dyn age::Recipient + Send + Sync>;

impl Sealer {
    /// Checks that `recipients` can be used together, and finds their plugins in `PATH`.
    pub fn new(recipients: &[Recipient], ui: &Arc<dyn Ui>) -> Result<Self, SealError> {
        if recipients.is_empty() {
            return Err(SealError::NoRecipients);
        }
        if mixes_post_quantum_and_classical(recipients) {
            return Err(SealError::Mixed);
        }

        let recipients = recipients
            .iter()
            .map(|recipient| prepare(recipient, ui))
            .collect::<Result<_, _>>()?;
        Ok(Self { recipients })
    }

    /// Seals `plaintext` under a fresh file key, as an ASCII-armored age file.
    pub fn seal(&self, plaintext: &[u8]) -> Result<Vec<u8>, SealError> {
        self.encrypt(plaintext).map_err(|error| match error {
            EncryptError::IncompatibleRecipients { .. } => SealError::Mixed,
            other => SealError::Failed(describe_age_error(&other)),
        })
    }

    fn encrypt(&self, plaintext: &[u8]) -> Result<Vec<u8>, EncryptError> {
        let recipients = self
            .recipients
            .iter()
            .map(|recipient| recipient.as_ref() as &dyn age::Recipient);
        let encryptor = Encryptor::with_recipients(recipients)?;

        let armor_writer = ArmoredWriter::wrap_output(Vec::new(), Format::AsciiArmor)?;
        let mut writer = encryptor.wrap_output(armor_writer)?;
        writer.write_all(plaintext)?;

        let armor_writer = writer.finish()?;
        Ok(armor_writer.finish()?)
    }
}

impl fmt::Debug for Sealer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sealer({} recipients)", self.recipients.len())
    }
}

/// Plugins count as neither, because a plugin says whether it is post-quantum only when it runs.
/// age checks those when it seals.
fn mixes_post_quantum_and_classical(recipients: &[Recipient]) -> bool {
    let has_post_quantum = recipients
        .iter()
        .any(|recipient| recipient.kind() == Kind::PostQuantum);
    let has_classical = recipients
        .iter()
        .any(|recipient| matches!(recipient.kind(), Kind::Classical | Kind::Ssh(_)));

    has_post_quantum && has_classical
}

/// Gives a recipient the form that age encrypts to, which for a plugin means finding its program.
fn prepare(recipient: &Recipient, ui: &Arc<dyn Ui>) -> Result<BoxedRecipient, SealError> {
    match recipient.as_age().clone() {
        AgeRecipient::X25519(recipient) => Ok(Box::new(recipient)),
        AgeRecipient::Ssh { recipient, .. } => Ok(recipient),
        AgeRecipient::PostQuantum(recipient) => Ok(recipient),
        AgeRecipient::Tag(recipient) => Ok(recipient),
        AgeRecipient::TagPostQuantum(recipient) => Ok(recipient),
        AgeRecipient::Plugin(recipient) => {
            let name = recipient.plugin().to_owned();
            let plugin = RecipientPluginV1::new(&name, &[recipient], &[], PluginCallbacks::new(ui))
                .map_err(|_| SealError::MissingPlugin(name))?;
            Ok(Box::new(plugin))
        }
    }
}
