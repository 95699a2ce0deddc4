//! `qsh-auth key generate`: makes a key pair.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::{Curve, HashAlgorithm, KeySpec, Passphrase, PrivateKey};
use safefs::Printable;

use super::fingerprint::{to_json, to_text};
use super::new_passphrase;
use crate::common::KeyKind;

/// Make a key pair, PATH and PATH.pub; neither is ever overwritten
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth key generate ~/.ssh/id_ed25519 --ask-passphrase
  qsh-auth key generate deploy --type rsa --bits 4096 --comment 'deploy key'")]
pub(crate) struct Generate {
    /// Where the private key goes
    path: PathBuf,
    /// The kind of key
    #[arg(
        long = "type",
        value_name = "TYPE",
        default_value = "ed25519",
        ignore_case = true
    )]
    kind: KeyKind,
    /// 256, 384 or 521 for ECDSA [default: 256]; 2048 to 8192 for RSA [default: 3072]
    #[arg(long, value_name = "N")]
    bits: Option<usize>,
    /// The key's comment; USER@HOST unless given
    #[arg(long, value_name = "TEXT")]
    comment: Option<OsString>,
    /// Encrypt the key with a passphrase typed at the terminal
    #[arg(long, conflicts_with = "passphrase_file")]
    ask_passphrase: bool,
    /// Encrypt the key with the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Generate {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let spec = self.key_spec()?;
        let comment = self.comment()?;
        let passphrase = self.passphrase()?;

        let key = PrivateKey::generate(spec)?.with_comment(&*comment);
        if let Some(folder) = self.path.parent() {
            safefs::create_private_dir(folder)?;
        }
        key.save_pair(&self.path, passphrase.as_ref())?;

        let line = key.public_line();
        if self.json {
            output.json(&to_json(&self.path, &line, HashAlgorithm::Sha256));
        } else {
            let path = Printable::path(&self.path);
            console::say(format_args!("wrote {path} and {path}.pub"));
            output.bytes(to_text(&line, HashAlgorithm::Sha256).as_bytes());
        }
        Ok(Status::YES)
    }

    fn key_spec(&self) -> Result<KeySpec, Failure> {
        match self.kind {
            KeyKind::Ed25519 => match self.bits {
                None | Some(256) => Ok(KeySpec::Ed25519),
                Some(_) => Err(Failure::new("an Ed25519 key always has 256 bits")),
            },
            KeyKind::Ecdsa => match self.bits {
                None | Some(256) => Ok(KeySpec::Ecdsa(Curve::P256)),
                Some(384) => Ok(KeySpec::Ecdsa(Curve::P384)),
                Some(521) => Ok(KeySpec::Ecdsa(Curve::P521)),
                Some(_) => Err(Failure::new("an ECDSA key has 256, 384 or 521 bits")),
            },
            // The library checks the size when it generates the key.
            KeyKind::Rsa => Ok(KeySpec::Rsa(self.bits.unwrap_or(DEFAULT_RSA_BITS))),
        }
    }

    fn comment(&self) -> Result<Vec<u8>, Failure> {
        let comment = match &self.comment {
            Some(text) => text.as_bytes().to_vec(),
            None => default_comment(),
        };

        if comment.contains(&b'\r') || comment.contains(&b'\n') {
            return Err(Failure::new("a comment cannot hold a line break"));
        }
        Ok(comment)
    }

    fn passphrase(&self) -> Result<Option<Passphrase>, Failure> {
        let passphrase = match &self.passphrase_file {
            Some(path) => Passphrase::read(path)?,
            None if self.ask_passphrase => new_passphrase::ask("Enter a passphrase: ")?,
            None => return Ok(None),
        };

        if passphrase.expose().is_empty() {
            let failure = Failure::new("the passphrase is empty");
            return Err(failure.hint("for an unencrypted key, give none"));
        }
        Ok(Some(passphrase))
    }
}

/// `USER@HOST`, as ssh-keygen makes it.
fn default_comment() -> Vec<u8> {
    let user = qsh::server::Account::current("/").name;
    let system = rustix::system::uname();
    [user.as_bytes(), b"@", system.nodename().to_bytes()].concat()
}

const DEFAULT_RSA_BITS: usize = 3072;
