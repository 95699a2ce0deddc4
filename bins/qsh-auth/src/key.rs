use std::cell::RefCell;
use std::fmt::Write;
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
    comment: Option<std::ffi::OsString>,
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
        let status = match self {
            Self::Generate(command) => command.run(&mut output).map(|()| Status::YES),
            Self::Fingerprint(command) => Ok(command.run(&mut output)),
            Self::Public(command) => command.run(&mut output).map(|()| Status::YES),
            Self::Convert(command) => command.run().map(|()| Status::YES),
        };
        output.finish().and(status)
    }
}

impl Generate {
    fn run(self, output: &mut Output) -> Result<(), Failure> {
        let spec = match (self.kind, self.bits) {
            (KeyKind::Ed25519, None | Some(256)) => KeySpec::Ed25519,
            (KeyKind::Ed25519, _) => {
                return Err(Failure::new("an Ed25519 key always has 256 bits"));
            }
            (KeyKind::Ecdsa, None | Some(256)) => KeySpec::Ecdsa(Curve::P256),
            (KeyKind::Ecdsa, Some(384)) => KeySpec::Ecdsa(Curve::P384),
            (KeyKind::Ecdsa, Some(521)) => KeySpec::Ecdsa(Curve::P521),
            (KeyKind::Ecdsa, _) => {
                return Err(Failure::new("an ECDSA key has 256, 384 or 521 bits"));
            }
            (KeyKind::Rsa, bits) => KeySpec::Rsa(bits.unwrap_or(3072)),
        };
        let comment = self
            .comment
            .map_or_else(default_comment, |text| text.as_bytes().to_vec());
        if comment.iter().any(|byte| b"\r\n".contains(byte)) {
            return Err(Failure::new("a comment cannot hold a line break"));
        }
        let passphrase = match &self.passphrase_file {
            Some(path) => Some(Passphrase::read(path)?),
            None => self.ask_passphrase.then(ask_new_passphrase).transpose()?,
        };
        if passphrase
            .as_ref()
            .is_some_and(|passphrase| passphrase.expose().is_empty())
        {
            return Err(
                Failure::new("the passphrase is empty").hint("for an unencrypted key, give none")
            );
        }
        let key = PrivateKey::generate(spec)?.with_comment(&*comment);
        self.path
            .parent()
            .map(safefs::create_private_dir)
            .transpose()?;
        key.save_pair(&self.path, passphrase.as_ref())?;

        let (line, hash) = (key.public_line(), HashAlgorithm::Sha256);
        if self.json {
            output.json(&to_json(&self.path, &line, hash));
        } else {
            console::say(format_args!(
                "wrote {0} and {0}.pub",
                Printable::path(&self.path)
            ));
            output.bytes(to_text(&line, hash).as_bytes());
        }
        Ok(())
    }
}

impl Fingerprint {
    fn run(self, output: &mut Output) -> Status {
        let hash = match self.hash {
            Hash::Sha256 => HashAlgorithm::Sha256,
            Hash::Md5 => HashAlgorithm::Md5,
        };
        let (mut status, mut values) = (Status::YES, Vec::new());
        for path in &self.files {
            let listed = if self.json {
                list(
                    path,
                    |line| to_json(path, &line, hash),
                    |value| values.push(value),
                )
            } else {
                list(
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
    fn run(self, output: &mut Output) -> Result<(), Failure> {
        let (key, _) = unlock(&KeyFile::open(&self.file)?, self.passphrase_file.as_deref())?;
        output.raw_line(&key.public_line().to_bytes());
        Ok(())
    }
}

impl Convert {
    fn run(self) -> Result<(), Failure> {
        if safefs::exists(&self.out) {
            return Err(safefs::Error::new(&self.out, safefs::ErrorKind::Exists).into());
        }
        match KeyFile::open(&self.file) {
            Err(LoadError::Format {
                error: FormatError::PublicKey,
                ..
            }) => {
                let line = keymat::read_public_key(&self.file)?.to_bytes();
                safefs::create(&self.out, &safefs::with_line(b"", &line), safefs::PUBLIC)?;
            }
            file => {
                let (key, passphrase) = unlock(&file?, self.passphrase_file.as_deref())?;
                if passphrase.is_none() && self.passphrase_file.is_some() {
                    console::warn("the key has no passphrase, and the new file gets none");
                }
                key.save(
                    &self.out,
                    passphrase.filter(|_| !self.no_passphrase).as_ref(),
                )?;
            }
        }
        console::say(format_args!("wrote {}", Printable::path(&self.out)));
        Ok(())
    }
}

/// The key, and the passphrase that it needed.
fn unlock(
    file: &KeyFile,
    source: Option<&Path>,
) -> Result<(PrivateKey, Option<Passphrase>), Failure> {
    if let Some(path) = source.filter(|_| file.is_encrypted()) {
        let passphrase = Passphrase::read(path)?;
        return Ok((file.unlock(Some(&passphrase))?, Some(passphrase)));
    }
    let last = RefCell::new(None);
    let key = file.unlock_with(&|question: Question<'_>| {
        PassphrasePrompt
            .ask(question)
            .inspect(|answer| _ = last.replace(Some(answer.clone())))
    });
    let key = key.map_err(|error| match error {
        LoadError::Prompt { .. } => Failure::new(error).hint("give it with --passphrase-file"),
        _ => error.into(),
    });
    Ok((key?, last.take()))
}

fn list<T: Send>(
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
        Keys::Private(text) => vec![(1, Ok(render(KeyFile::parse(&text, path)?.public_line()?)))],
        Keys::Public(listing) => listing,
    };
    let (mut found, mut bad) = (false, Vec::new());
    for (line, key) in listing {
        found |= key
            .map(&mut emit)
            .map_err(|error| bad.push((line, error)))
            .is_ok();
    }
    let mut complaints = bad
        .iter()
        .map(|(line, error)| format!("{}: {error}", Location::new(path, *line)));
    if found {
        warn_of(complaints);
        return Ok(());
    }
    Err(Failure::new(complaints.next().unwrap_or_else(|| {
        format!("{} holds no key", Printable::path(path))
    })))
}

fn to_text(line: &KeyLine, hash: HashAlgorithm) -> String {
    let key = line.credential.key();
    let comment: &dyn std::fmt::Display = if line.comment.is_empty() {
        &"no comment"
    } else {
        &line.comment
    };
    let suffix = if line.credential.certificate().is_some() {
        "-CERT"
    } else {
        ""
    };
    let (bits, fingerprint, name) = (
        key.bits(),
        key.fingerprint_with(hash),
        key.algorithm().short_name(),
    );
    let mut text = String::with_capacity(96);
    _ = writeln!(text, "{bits} {fingerprint} {comment} ({name}{suffix})");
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
    let ask = |text| {
        console::ask_secret(text).map_err(|e| Failure::new(format_args!("no passphrase: {e}")))
    };
    let first = ask("Enter a passphrase: ")?;
    if first != ask("Enter it again: ")? {
        return Err(Failure::new("the passphrases differ"));
    }
    Ok(first.into())
}

fn default_comment() -> Vec<u8> {
    let user = qsh::server::Account::current("/").name;
    [
        user.as_bytes(),
        b"@",
        rustix::system::uname().nodename().to_bytes(),
    ]
    .concat()
}
