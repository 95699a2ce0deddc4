//! `qsh-auth key`: generates, inspects and converts keys.

use std::cell::RefCell;
use std::ffi::OsString;
use std::fmt::{Display, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand, ValueEnum};
use console::{Failure, Output, PassphrasePrompt, Status};
use keymat::private::{FormatError, LoadError, Prompt, Question};
use keymat::{Curve, HashAlgorithm, KeyFile, KeyLine, KeySpec, Keys, Passphrase, PrivateKey};
use safefs::{Input, Limit, Location, Printable};
use serde_json::{Value, json};

use crate::common::{KeyKind, warn_of};

#[derive(Subcommand)]
pub(crate) enum Command {
    Generate(Generate),
    Fingerprint(Fingerprint),
    Public(Public),
    Convert(Convert),
}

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

/// Print each key's fingerprint, as ssh-keygen -l does
#[derive(Args)]
#[command(
    after_help = "Example:\n  qsh-auth key fingerprint ~/.ssh/id_ed25519 ~/.ssh/authorized_keys"
)]
pub(crate) struct Fingerprint {
    /// Private keys, public keys, authorized_keys or known_hosts; - is stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The hash
    #[arg(long, default_value = "sha256", ignore_case = true)]
    hash: Hash,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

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

#[derive(Clone, Copy, ValueEnum)]
enum Hash {
    Sha256,
    Md5,
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let mut output = Output::new();
        let result = match self {
            Self::Generate(command) => command.run(&mut output),
            Self::Fingerprint(command) => Ok(command.run(&mut output)),
            Self::Public(command) => command.run(&mut output),
            Self::Convert(command) => command.run(),
        };

        output.finish()?;
        result
    }
}

impl Generate {
    fn run(self, output: &mut Output) -> Result<Status, Failure> {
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
            None if self.ask_passphrase => ask_new_passphrase()?,
            None => return Ok(None),
        };

        if passphrase.expose().is_empty() {
            let failure = Failure::new("the passphrase is empty");
            return Err(failure.hint("for an unencrypted key, give none"));
        }
        Ok(Some(passphrase))
    }
}

impl Fingerprint {
    /// A file that cannot be read is reported, and the others are still listed.
    fn run(self, output: &mut Output) -> Status {
        let hash = match self.hash {
            Hash::Sha256 => HashAlgorithm::Sha256,
            Hash::Md5 => HashAlgorithm::Md5,
        };

        let mut status = Status::YES;
        let mut values = Vec::new();
        for path in &self.files {
            let listed = if self.json {
                list_keys(
                    path,
                    |line| to_json(path, &line, hash),
                    |value| values.push(value),
                )
            } else {
                list_keys(
                    path,
                    |line| to_text(&line, hash),
                    |text| output.bytes(text.as_bytes()),
                )
            };

            if let Err(failure) = listed {
                console::say(format_args!("error: {}", failure.message));
                status = Status::TROUBLE;
            }
        }

        if self.json {
            output.json(&values.into());
        }
        status
    }
}

impl Public {
    fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let file = KeyFile::open(&self.file)?;
        let unlocked = unlock(&file, self.passphrase_file.as_deref())?;

        output.raw_line(&unlocked.key.public_line().to_bytes());
        Ok(Status::YES)
    }
}

impl Convert {
    fn run(self) -> Result<Status, Failure> {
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

/// A private key, and the passphrase that it needed.
struct Unlocked {
    key: PrivateKey,
    passphrase: Option<Passphrase>,
}

/// Unlocks a key with the passphrase in `passphrase_file`, or else with one typed at the terminal.
fn unlock(file: &KeyFile, passphrase_file: Option<&Path>) -> Result<Unlocked, Failure> {
    if let Some(path) = passphrase_file
        && file.is_encrypted()
    {
        let passphrase = Some(Passphrase::read(path)?);
        let key = file.unlock(passphrase.as_ref())?;
        return Ok(Unlocked { key, passphrase });
    }

    // The user may get several tries. If the key opens, the last answer was the right one.
    let last_answer = RefCell::new(None);
    let result = file.unlock_with(&|question: Question<'_>| {
        let answer = PassphrasePrompt.ask(question)?;
        last_answer.replace(Some(answer.clone()));
        Ok(answer)
    });

    match result {
        Ok(key) => Ok(Unlocked {
            key,
            passphrase: last_answer.into_inner(),
        }),
        Err(error @ LoadError::Prompt { .. }) => {
            Err(Failure::new(error).hint("give it with --passphrase-file"))
        }
        Err(error) => Err(error.into()),
    }
}

/// Passes each key in a file through `render`, and the results to `emit` in the file's order.
///
/// The two are separate because a large file is rendered on several threads. Lines that hold no
/// key are warnings, unless the file has no key at all.
fn list_keys<T: Send>(
    path: &Path,
    render: impl Fn(KeyLine) -> T + Sync,
    mut emit: impl FnMut(T),
) -> Result<(), Failure> {
    let path = if path == "-" {
        Path::new("/dev/stdin")
    } else {
        path
    };

    let listing = match keymat::list_keys(&Input::open(path, Limit::TRUST_FILE)?, &render)? {
        Keys::Public(listing) => listing,
        Keys::Private(text) => {
            let line = KeyFile::parse(&text, path)?.public_line()?;
            emit(render(line));
            return Ok(());
        }
    };

    let mut has_key = false;
    let mut bad_lines = Vec::new();
    for (number, result) in listing {
        match result {
            Ok(rendered) => {
                emit(rendered);
                has_key = true;
            }
            Err(error) => bad_lines.push((number, error)),
        }
    }

    let mut problems = bad_lines
        .iter()
        .map(|(number, error)| format!("{}: {error}", Location::new(path, *number)));
    if has_key {
        warn_of(problems);
        return Ok(());
    }

    match problems.next() {
        Some(first) => Err(Failure::new(first)),
        None => Err(Failure::new(format_args!(
            "{} holds no key",
            Printable::path(path)
        ))),
    }
}

/// One line in the format of `ssh-keygen -l`.
fn to_text(line: &KeyLine, hash: HashAlgorithm) -> String {
    let key = line.credential.key();
    let bits = key.bits();
    let fingerprint = key.fingerprint_with(hash);
    let comment: &dyn Display = if line.comment.is_empty() {
        &"no comment"
    } else {
        &line.comment
    };
    let name = key.algorithm().short_name();
    let suffix = if line.credential.certificate().is_some() {
        "-CERT"
    } else {
        ""
    };

    // This has room for a typical line, which saves growing it once for each key of a large file.
    let mut text = String::with_capacity(96);
    // Writing to a `String` cannot fail.
    let _ = writeln!(text, "{bits} {fingerprint} {comment} ({name}{suffix})");
    text
}

fn to_json(path: &Path, line: &KeyLine, hash: HashAlgorithm) -> Value {
    let key = line.credential.key();
    json!({
        "file": path.to_string_lossy(),
        "type": line.credential.key_type().name(),
        "bits": key.bits(),
        "fingerprint": key.fingerprint_with(hash).to_string(),
        "comment": String::from_utf8_lossy(line.comment.as_bytes()),
    })
}

fn ask_new_passphrase() -> Result<Passphrase, Failure> {
    let first = console::ask_secret("Enter a passphrase: ").map_err(no_passphrase)?;
    let second = console::ask_secret("Enter it again: ").map_err(no_passphrase)?;

    if first != second {
        return Err(Failure::new("the passphrases differ"));
    }
    Ok(first.into())
}

fn no_passphrase(error: impl Display) -> Failure {
    Failure::new(format_args!("no passphrase: {error}"))
}

/// `USER@HOST`, as ssh-keygen makes it.
fn default_comment() -> Vec<u8> {
    let user = qsh::server::Account::current("/").name;
    let system = rustix::system::uname();
    [user.as_bytes(), b"@", system.nodename().to_bytes()].concat()
}

const DEFAULT_RSA_BITS: usize = 3072;
