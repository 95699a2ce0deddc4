//! `qsh-auth key public`: prints the public half of a private key.

use std::path::PathBuf;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::KeyFile;

use super::unlock;

/// Print the public half of a private key, as ssh-keygen -y does
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth key public ~/.ssh/id_ed25519 > ~/.ssh/id_ed25519.pub")]
pub(crate) struct Public {
    /// The private key
    file: PathBuf,
    /// Take the passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
}

impl Public {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let file = KeyFile::open(&self.file)?;
        let unlocked = unlock(&file, self.passphrase_file.as_deref())?;

        output.raw_line(&unlocked.key.public_line().to_bytes());
        Ok(Status::YES)
    }
}
