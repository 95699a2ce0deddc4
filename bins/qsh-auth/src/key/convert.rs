//! `qsh-auth key convert`: writes a key in another format.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use console::{Failure, Output, Status};
use keymat::convert::{ExportError, KeyFormat, parse_public};
use keymat::private::{FormatError, LoadError};
use keymat::{Algorithm, KeyFile, KeyLine, PrivateKey};
use safefs::{Limit, Printable};

use super::unlock::{Unlocked, unlock};
use crate::common::open_input;

/// Write a private or public key in another format, keeping its passphrase
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth key convert server.ppk ~/.ssh/id_server
  qsh-auth key convert ~/.ssh/id_ecdsa key.pem --format pkcs8
  qsh-auth key convert ~/.ssh/id_ed25519.pub --format rfc4716")]
pub(crate) struct Convert {
    /// The key to read, in any of the formats below or in PuTTY's; - is stdin
    file: PathBuf,
    /// The new file, which is never overwritten. Without it, or with -, a public key is printed
    out: Option<PathBuf>,
    /// The format to write
    #[arg(long, default_value = "openssh", ignore_case = true)]
    format: Format,
    /// Write only the public half of a private key
    #[arg(long)]
    public: bool,
    /// Take the passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
    /// Leave the new file unencrypted
    #[arg(long)]
    no_passphrase: bool,
}

// clap shows the doc comments of the variants in `--help`.
#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// What ssh-keygen writes
    Openssh,
    /// BEGIN PRIVATE KEY or BEGIN PUBLIC KEY, which OpenSSL and most libraries read
    Pkcs8,
    /// OpenSSL's older forms, such as BEGIN RSA PRIVATE KEY
    Pem,
    /// BEGIN SSH2 PUBLIC KEY, for public keys and certificates only
    Rfc4716,
}

impl From<Format> for KeyFormat {
    fn from(format: Format) -> Self {
        match format {
            Format::Openssh => Self::OpenSsh,
            Format::Pkcs8 => Self::Pkcs8,
            Format::Pem => Self::Pem,
            Format::Rfc4716 => Self::Rfc4716,
        }
    }
}

impl Convert {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        // Writing would refuse too, but only after the user had typed a passphrase.
        if let Some(out) = self.out_file()
            && safefs::exists(out)
        {
            return Err(safefs::Error::new(out, safefs::ErrorKind::Exists).into());
        }

        // The input may be a pipe, so it is read only once.
        let input = open_input(&self.file, Limit::KEY_FILE)?;
        let text = input.read_secret_text()?;

        match KeyFile::parse(&text, &self.file) {
            Ok(file) => {
                safefs::check_private(&input)?;
                if self.public {
                    self.write_public(&self.public_half(&file)?, output)?;
                } else {
                    self.write_private(&file)?;
                }
            }
            Err(LoadError::Format {
                error: FormatError::PublicKey,
                ..
            }) => self.write_public(&parse_public(&text, &self.file)?, output)?,
            Err(error) => return Err(error.into()),
        }
        Ok(Status::YES)
    }

    /// The file to write, or `None` for stdout.
    fn out_file(&self) -> Option<&Path> {
        self.out.as_deref().filter(|&path| path != "-")
    }

    fn write_private(&self, file: &KeyFile) -> Result<(), Failure> {
        let format = self.format.into();
        if format == KeyFormat::Rfc4716 {
            let failure = Failure::new(ExportError::PublicOnly(format));
            return Err(failure.hint("for the public half of this key, give --public"));
        }
        let Some(out) = self.out_file() else {
            let failure = Failure::new("a private key is never printed");
            return Err(failure.hint("name the new file, or give --public for the public half"));
        };

        let Unlocked { key, passphrase } = unlock(file, self.passphrase_file.as_deref())?;
        if passphrase.is_none() && self.passphrase_file.is_some() {
            console::warn("the key has no passphrase, and the new file gets none");
        }
        let passphrase = passphrase.filter(|_| !self.no_passphrase);

        // OpenSSL can encrypt with an empty passphrase, which `export` would take for none.
        if passphrase
            .as_ref()
            .is_some_and(|secret| secret.expose().is_empty())
        {
            console::warn("the passphrase is empty, so the new file is not encrypted");
        }

        let text = key.export(format, passphrase.as_ref())?;
        create(out, &text, safefs::PRIVATE)?;
        warn_of_drawbacks(&key, format, passphrase.is_some());
        Ok(())
    }

    /// Asks for the passphrase only if the format hides the public half.
    fn public_half(&self, file: &KeyFile) -> Result<KeyLine, Failure> {
        if file.public_key().is_some() && self.passphrase_file.is_none() {
            return Ok(file.public_line()?);
        }

        let unlocked = unlock(file, self.passphrase_file.as_deref())?;
        Ok(unlocked.key.public_line())
    }

    fn write_public(&self, line: &KeyLine, output: &mut Output) -> Result<(), Failure> {
        let text = line.export(self.format.into())?;
        if let Some(out) = self.out_file() {
            return create(out, &text, safefs::PUBLIC);
        }

        for line in safefs::lines(&text) {
            output.raw_line(line.content);
        }
        Ok(())
    }
}

fn create(path: &Path, text: &[u8], mode: u32) -> Result<(), Failure> {
    safefs::create(path, text, mode)?;
    console::say(format_args!("wrote {}", Printable::path(path)));
    Ok(())
}

fn warn_of_drawbacks(key: &PrivateKey, format: KeyFormat, is_encrypted: bool) {
    if format == KeyFormat::Pem && is_encrypted {
        console::warn("the PEM format makes a passphrase easy to guess; pkcs8 is far safer");
    }
    if format == KeyFormat::Pkcs8 && key.public_key().algorithm() == Algorithm::Ed25519 {
        console::warn("OpenSSH before 9.6 cannot load an Ed25519 key in the PKCS#8 format");
    }
}
