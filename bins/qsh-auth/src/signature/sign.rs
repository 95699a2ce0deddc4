//! `qsh-auth signature sign`: signs a file.

use std::path::PathBuf;

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use console::{Failure, Output, Status};
use keymat::Signer;
use keymat::sshsig::MessageHash;
use safefs::Printable;

use super::files::{Destination, Message, STDIN, signature_path};
use crate::common::describe;
use crate::signing_key;

/// Sign a file, and write the signature to FILE.sig
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth signature sign release.tar --key ~/.ssh/id_ed25519 --namespace file
  tar -c src | qsh-auth signature sign - --key ~/.ssh/id_ed25519.pub --namespace file > src.sig")]
pub(crate) struct Sign {
    /// The file to sign. With -, stdin is signed and the signature goes to stdout
    file: PathBuf,
    /// A private key, or a public key or certificate whose key is in ssh-agent or beside it
    #[arg(long, value_name = "K")]
    key: PathBuf,
    /// What the signature is for, such as "file". It will count for nothing else
    #[arg(long, value_name = "N", value_parser = NonEmptyStringValueParser::new())]
    namespace: String,
    /// The hash of the file: sha512 or sha256
    #[arg(long, value_name = "H", default_value_t)]
    hash: MessageHash,
    /// Overwrite FILE.sig without asking
    #[arg(long)]
    force: bool,
    /// Take the key's passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
}

impl Sign {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        // Whatever can fail cheaply does so before the user types a passphrase.
        let message = Message::open(&self.file)?;
        let destination = self.destination()?;

        let key = signing_key::open(&self.key, self.passphrase_file.as_deref())?;
        let signature = message.sign(&key, self.namespace.as_bytes(), self.hash)?;

        match destination {
            Some(destination) => {
                destination.write(&signature)?;
                output.line(format_args!(
                    "wrote {}, signed with the {}",
                    Printable::path(&destination.path),
                    describe(key.public_key())
                ));
            }
            None => output.bytes(signature.to_string().as_bytes()),
        }
        Ok(Status::YES)
    }

    /// The file for the signature, or `None` for stdout.
    fn destination(&self) -> Result<Option<Destination>, Failure> {
        if self.file.as_os_str() == STDIN {
            return Ok(None);
        }

        let path = signature_path(&self.file);
        let destination = Destination::claim(path, self.force, "pass --force to overwrite it")?;
        Ok(Some(destination))
    }
}
