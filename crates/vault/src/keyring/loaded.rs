//! Reads key files, and sorts their keys by how much it takes from the user to use them.

use std::path::Path;
use std::sync::Arc;

use keymat::private::{FormatError, LoadError};
use keymat::{KeyFile, PrivateKey};
use safefs::{Input, Limit};

use super::locked::LockedKeys;
use super::skipped::KeyFileError;
use crate::{Identity, Recipient, Ui};

/// The keys that a keyring has read so far.
#[derive(Default)]
pub(super) struct LoadedKeys {
    /// Identities that need nothing from the user. The one that last opened a file is first.
    pub(super) unattended: Vec<Identity>,
    /// Plugin identities, which may ask for a PIN or a touch.
    pub(super) plugins: Vec<Identity>,
    /// SSH keys that need a passphrase.
    pub(super) locked: LockedKeys,
}

impl LoadedKeys {
    /// Reads an SSH private key or an age identity file. It never asks for a passphrase.
    pub(super) fn add_file(&mut self, path: &Path, ui: &Arc<dyn Ui>) -> Result<(), KeyFileError> {
        let input = Input::open(path, Limit::KEY_FILE)?;
        let text = input.read_secret_text()?;

        let key_file = match KeyFile::parse(&text, path) {
            Ok(key_file) => key_file,
            Err(LoadError::Format {
                error: FormatError::NotPrivateKey,
                ..
            }) => return self.add_age_identities(&text, path, ui),
            Err(error) => return Err(error.into()),
        };

        // OpenSSH refuses a private key that other users can read. age has no such rule for its
        // identity files, so only SSH keys are checked.
        safefs::check_private(&input)?;

        if key_file.is_encrypted() {
            self.locked.add(key_file);
            return Ok(());
        }
        let key = key_file.unlock(None)?;
        self.add_ssh_key(&key, path)
    }

    /// Adds the identities of an unlocked SSH key. `path` only names the key in an error.
    pub(super) fn add_ssh_key(
        &mut self,
        key: &PrivateKey,
        path: &Path,
    ) -> Result<(), KeyFileError> {
        let identities =
            Identity::from_ssh(key).map_err(|error| KeyFileError::identity(path, error))?;
        self.unattended.extend(identities);
        Ok(())
    }

    /// Whether an identity that needs nothing from the user opens files sealed to `recipient`.
    pub(super) fn has_unattended(&self, recipient: &Recipient) -> bool {
        self.unattended
            .iter()
            .any(|identity| identity.recipient() == Some(recipient))
    }

    fn add_age_identities(
        &mut self,
        text: &[u8],
        path: &Path,
        ui: &Arc<dyn Ui>,
    ) -> Result<(), KeyFileError> {
        let identities =
            Identity::parse_file(text, ui).map_err(|error| KeyFileError::identity(path, error))?;

        for identity in identities {
            if identity.is_plugin() {
                self.plugins.push(identity);
            } else {
                self.unattended.push(identity);
            }
        }
        Ok(())
    }
}
