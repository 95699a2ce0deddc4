//! `qsh-auth key convert`: writes a key in another format.

use std::path::PathBuf;

use clap::Args;
use console::{Failure, Status};
use keymat::KeyFile;
use keymat::private::{FormatError, LoadError};
use safefs::Printable;

use super::unlock::{Unlocked, unlock};

/// Rewrite a PEM, PKCS#8, PuTTY or RFC 4716 key in OpenSSH's format, keeping its passphrase
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth key convert server.ppk ~/.ssh/id_server")]
pub(crate) struct Convert {
    /// The key to read
    file: PathBuf,
    /// The new file; it is never overwritten
    out: PathBuf,
    /// Take the passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
    /// Leave the new file unencrypted
    #[arg(long)]
    no_passphrase: bool,
}

impl Convert {
    pub(super) fn run(self) -> Result<Status, Failure> {
        // Writing would refuse too, but only after the user had typed a passphrase.
        if safefs::exists(&self.out) {
            return Err(safefs::Error::new(&self.out, safefs::ErrorKind::Exists).into());
        }

        match KeyFile::open(&self.file) {
            Ok(file) => self.convert_private(&file)?,
            Err(LoadError::Format {
                error: FormatError::PublicKey,
                ..
            }) => self.convert_public()?,
            Err(error) => return Err(error.into()),
        }

        console::say(format_args!("wrote {}", Printable::path(&self.out)));
        Ok(Status::YES)
    }

    fn convert_private(&self, file: &KeyFile) -> Result<(), Failure> {
        let Unlocked { key, passphrase } = unlock(file, self.passphrase_file.as_deref())?;
        if passphrase.is_none() && self.passphrase_file.is_some() {
            console::warn("the key has no passphrase, and the new file gets none");
        }

        let new_passphrase = if self.no_passphrase {
            None
        } else {
            passphrase.as_ref()
        };
        key.save(&self.out, new_passphrase)?;
        Ok(())
    }

    fn convert_public(&self) -> Result<(), Failure> {
        let line = keymat::read_public_key(&self.file)?.to_bytes();
        safefs::create(&self.out, &safefs::with_line(b"", &line), safefs::PUBLIC)?;
        Ok(())
    }
}
