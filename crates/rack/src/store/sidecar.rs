use std::path::Path;

use safefs::{Input, Limit};
use serde::{Deserialize, Serialize};
use vault::{EnrolError, Enrolment};

use super::{Layout, Manifest, NamedRecipient};
use crate::{Context, Error, Secret, short_hash};

/// What must be known before the manifest is decrypted.
///
/// Its list of recipients only guides prompts and messages; nothing is ever encrypted to it.
#[derive(Default)]
pub(crate) struct Sidecar {
    pub(crate) enrolments: Vec<Enrolment>,
    manifest: String,
    holders: Vec<NamedRecipient>,
}

#[derive(Deserialize, Serialize)]
struct Stored {
    version: u32,
    /// A hash of the manifest that `recipients` describes.
    manifest: String,
    recipients: Vec<NamedRecipient>,
    enrolments: Vec<String>,
}

impl Sidecar {
    /// The ordinary recipients work without this file, so damage to it is only a warning.
    pub(crate) fn read(layout: &Layout, context: &Context) -> Result<Self, Error> {
        let path = layout.sidecar();
        let Some(input) = Input::open_if_present(&path, Limit::KEY_FILE)? else {
            return Ok(Self::default());
        };
        let bytes = input.read()?;
        let bytes =
            safefs::Text::decode(bytes.clone()).map_or(bytes, |text| text.as_bytes().to_vec());
        check_version(&bytes, &path, VERSION)?;
        let stored: Stored = match serde_json::from_slice(&bytes) {
            Ok(stored) => stored,
            Err(error) => {
                context.warn(format_args!(
                    "{}; it is ignored",
                    Error::json(&path, &error)
                ));
                return Ok(Self::default());
            }
        };
        let mut enrolments = Vec::new();
        for parsed in stored.enrolments.iter().map(|line| line.parse()) {
            match parsed {
                Ok(enrolment) => enrolments.push(enrolment),
                Err(error @ EnrolError::Version) => return Err(Error::data(&path, error)),
                Err(error) => context.warn(Error::data(&path, error)),
            }
        }
        Ok(Self {
            enrolments,
            manifest: stored.manifest,
            holders: stored.recipients,
        })
    }

    /// The recipients, unless the original tool has rewritten the manifest since.
    pub(crate) fn holders_of(&self, sealed: &[u8]) -> Option<&[NamedRecipient]> {
        (self.manifest == short_hash(sealed, 64)).then_some(&self.holders)
    }

    pub(super) fn describe(&mut self, manifest: &Manifest, sealed: &[u8]) {
        self.manifest = short_hash(sealed, 64);
        self.holders.clone_from(&manifest.holders);
        self.enrolments.retain(|enrolment| {
            manifest
                .holders
                .iter()
                .any(|holder| holder.is(enrolment.recipient()))
        });
    }

    pub(super) fn to_bytes(&self) -> Secret {
        let enrolments = self.enrolments.iter().map(Enrolment::to_string).collect();
        let (manifest, recipients) = (self.manifest.clone(), self.holders.clone());
        Secret::json_of(
            &Stored {
                version: VERSION,
                manifest,
                recipients,
                enrolments,
            },
            true,
        )
    }
}

/// Refuses a JSON file whose `version` is above `known`, whatever else is in it.
pub(super) fn check_version(bytes: &[u8], path: &Path, known: u32) -> Result<(), Error> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    match serde_json::from_slice(bytes) {
        Ok(Versioned { version }) if version > known => Err(Error::data(
            path,
            format_args!("it has format version {version}, from a newer keyrack; upgrade"),
        )),
        _ => Ok(()),
    }
}

const VERSION: u32 = 1;
