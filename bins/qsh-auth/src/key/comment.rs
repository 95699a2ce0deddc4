//! `qsh-auth key comment`: changes the comment of a key.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::Args;
use console::{Failure, Status};
use keymat::convert::KeyFormat;
use keymat::private::KeyEditor;
use safefs::Printable;

use super::{edit_failure, unlock};

/// Change the comment of a private key and of its .pub file, as ssh-keygen -c does
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth key comment ~/.ssh/id_ed25519 'ada@new-laptop'")]
pub(crate) struct Comment {
    /// The private key
    file: PathBuf,
    /// The new comment, which may be empty
    text: OsString,
    /// Take the passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
}

impl Comment {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let editor = KeyEditor::open(&self.file).map_err(edit_failure)?;
        let format = editor.format();

        let passphrase = unlock(editor.file(), self.passphrase_file.as_deref())?.passphrase;
        editor
            .set_comment(passphrase.as_ref(), self.text.as_bytes())
            .map_err(edit_failure)?;

        let path = Printable::path(&self.file);
        if format == KeyFormat::OpenSsh {
            console::say(format_args!("set the comment in {path} and {path}.pub"));
        } else {
            console::say(format_args!(
                "set the comment in {path}.pub only, because the {format} format holds none"
            ));
        }
        Ok(Status::YES)
    }
}
