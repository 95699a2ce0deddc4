//! `qsh-auth key passphrase`: sets, changes or removes the passphrase of a key.

use std::path::PathBuf;

use clap::Args;
use console::{Failure, Status};
use keymat::private::KeyEditor;
use safefs::Printable;

use super::{edit_failure, new_passphrase, unlock};

/// Set, change or remove the passphrase of a private key, as ssh-keygen -p does
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth key passphrase ~/.ssh/id_ed25519
  qsh-auth key passphrase deploy --passphrase-file old.txt --new-passphrase-file new.txt
  qsh-auth key passphrase deploy --no-passphrase

The file is replaced whole or not at all, and no backup is made.")]
pub(crate) struct Passphrase {
    /// The private key
    file: PathBuf,
    /// Take the present passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
    /// Take the new passphrase from the first line of this file
    #[arg(long, value_name = "F", conflicts_with = "no_passphrase")]
    new_passphrase_file: Option<PathBuf>,
    /// Remove the passphrase, and leave the key unencrypted
    #[arg(long)]
    no_passphrase: bool,
}

impl Passphrase {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let path = Printable::path(&self.file);
        let editor = KeyEditor::open(&self.file).map_err(edit_failure)?;
        let old_format = editor.format();

        let old = unlock(editor.file(), self.passphrase_file.as_deref())?.passphrase;
        let new = self.new_passphrase()?;
        let outcome = match (&old, &new) {
            (None, None) => {
                console::say(format_args!("{path} has no passphrase, and is unchanged"));
                return Ok(Status::YES);
            }
            (None, Some(_)) => "set",
            (Some(_), Some(_)) => "changed",
            (Some(_), None) => "removed",
        };

        let format = editor
            .set_passphrase(old.as_ref(), new.as_ref())
            .map_err(edit_failure)?;

        console::say(format_args!("{outcome} the passphrase of {path}"));
        if format != old_format {
            console::say(format_args!(
                "{path} is now in the {format} format, because {old_format} protects a key poorly"
            ));
        }
        Ok(Status::YES)
    }

    fn new_passphrase(&self) -> Result<Option<keymat::Passphrase>, Failure> {
        if self.no_passphrase {
            return Ok(None);
        }
        if let Some(path) = &self.new_passphrase_file {
            let passphrase = keymat::Passphrase::read(path)?;

            // An empty file is more likely a script's mistake than a wish for no passphrase.
            if passphrase.expose().is_empty() {
                let failure = Failure::new("the new passphrase is empty");
                return Err(failure.hint("for an unencrypted key, give --no-passphrase"));
            }
            return Ok(Some(passphrase));
        }

        let passphrase = new_passphrase::ask("Enter a new passphrase (empty for none): ")
            .map_err(|failure| failure.hint("try again, or give --new-passphrase-file"))?;
        if passphrase.expose().is_empty() {
            return Ok(None);
        }
        Ok(Some(passphrase))
    }
}
