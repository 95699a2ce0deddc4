//! The unencrypted file beside the manifest, for what must be known before that is decrypted.

use std::path::Path;

use safefs::{Limit, Text};
use serde::{Deserialize, Serialize};
use statefile::short_hash;
use vault::{EnrolError, Enrolment};

use super::files::{read_if_present, refuse_newer_format};
use super::{Manifest, NamedRecipient};
use crate::{Context, Error, ErrorKind, Secret};

/// The enrolments of ssh-agent's keys, and a copy of the manifest's recipients.
///
/// The copy only guides prompts and messages. Nothing is ever encrypted to it.
#[derive(Default)]
pub(crate) struct Sidecar {
    pub(crate) enrolments: Vec<Enrolment>,
    /// A hash of the encrypted manifest that `recipients` was copied from.
    manifest_hash: String,
    recipients: Vec<NamedRecipient>,
}

/// The sidecar as it is written.
#[derive(Deserialize, Serialize)]
struct SidecarFile {
    version: u32,
    #[serde(rename = "manifest")]
    manifest_hash: String,
    recipients: Vec<NamedRecipient>,
    enrolments: Vec<String>,
}

impl Sidecar {
    /// Reads the sidecar. One that is missing or damaged counts as empty.
    ///
    /// Only enrolments depend on this file, so damage to it is just a warning.
    pub(super) fn read(path: &Path, context: &Context) -> Result<Self, Error> {
        let Some(bytes) = read_if_present(path, Limit::KEY_FILE)? else {
            return Ok(Self::default());
        };

        // An editor may have changed the encoding. If it is not text, the parser says so below.
        let decoded = Text::decode(bytes.clone());
        let json = decoded.as_ref().map_or(&bytes[..], Text::as_bytes);

        refuse_newer_format(json, path, VERSION)?;
        let file: SidecarFile = match serde_json::from_slice(json) {
            Ok(file) => file,
            Err(error) => {
                let error = Error::invalid_json(path, &error);
                context.warn(format_args!("{error}; it is ignored"));
                return Ok(Self::default());
            }
        };

        Ok(Self {
            enrolments: parse_enrolments(&file.enrolments, path, context)?,
            manifest_hash: file.manifest_hash,
            recipients: file.recipients,
        })
    }

    /// The recipients of a manifest, unless the original tool has rewritten it since the copy.
    pub(super) fn recipients_of(&self, sealed_manifest: &[u8]) -> Option<&[NamedRecipient]> {
        if self.manifest_hash != manifest_hash(sealed_manifest) {
            return None;
        }
        Some(&self.recipients)
    }

    pub(crate) fn enrolment_of(&self, named: &NamedRecipient) -> Option<&Enrolment> {
        self.enrolments
            .iter()
            .find(|enrolment| named.is(enrolment.recipient()))
    }

    /// Copies the manifest's recipients, and drops the enrolments that are not among them.
    pub(super) fn update(&mut self, manifest: &Manifest, sealed_manifest: &[u8]) {
        self.manifest_hash = manifest_hash(sealed_manifest);
        self.recipients.clone_from(&manifest.recipients);

        self.enrolments.retain(|enrolment| {
            let recipient = enrolment.recipient();
            manifest.recipients.iter().any(|named| named.is(recipient))
        });
    }

    pub(super) fn to_json(&self) -> Secret {
        Secret::pretty_json(&SidecarFile {
            version: VERSION,
            manifest_hash: self.manifest_hash.clone(),
            recipients: self.recipients.clone(),
            enrolments: self.enrolments.iter().map(Enrolment::to_string).collect(),
        })
    }
}

fn parse_enrolments(
    lines: &[String],
    path: &Path,
    context: &Context,
) -> Result<Vec<Enrolment>, Error> {
    let mut enrolments = Vec::new();
    for line in lines {
        match line.parse() {
            Ok(enrolment) => enrolments.push(enrolment),
            // To skip a later release's enrolment would be to drop it at the next commit.
            Err(error @ EnrolError::Version) => {
                return Err(Error::wrap(ErrorKind::NewerFormat, error).in_file(path));
            }
            Err(error) => context.warn(Error::invalid_file(path, error)),
        }
    }
    Ok(enrolments)
}

fn manifest_hash(sealed_manifest: &[u8]) -> String {
    short_hash(sealed_manifest, 64)
}

const VERSION: u32 = 1;
