//! Reads and writes the files of both signature commands. A message named `-` is stdin.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use console::{Failure, Stream};
use keymat::sshsig::{self, Digest, MessageHash, SshSig};
use keymat::{Input, Limit, RevocationList, SigningKey};
use safefs::Printable;

use crate::common::load_revocations;

/// A message that has been opened, and not yet read.
pub(super) struct Message<'a> {
    name: &'a Path,
    reader: Box<dyn Read>,
}

impl<'a> Message<'a> {
    pub(super) fn open(path: &'a Path) -> Result<Self, Failure> {
        if path == STDIN {
            return Ok(Self {
                name: Path::new("standard input"),
                reader: Box::new(Stream(io::stdin())),
            });
        }

        let file = File::open(path).map_err(safefs::Error::reading(path))?;
        Ok(Self {
            name: path,
            reader: Box::new(file),
        })
    }

    pub(super) fn digest(self, hash: MessageHash) -> Result<Digest, Failure> {
        Ok(Digest::read(hash, self.reader).map_err(safefs::Error::reading(self.name))?)
    }

    /// Signs the message. If `key` was named by its certificate, the signature carries that.
    pub(super) fn sign(
        self,
        key: &SigningKey,
        namespace: &[u8],
        hash: MessageHash,
    ) -> Result<SshSig, Failure> {
        let signature = SshSig::sign_digest(key, namespace, &self.digest(hash)?)?;

        let Some(certificate) = key.credential().certificate() else {
            return Ok(signature);
        };

        // This is no error, because a verifier may judge as of another time.
        if !certificate.validity().contains(&SystemTime::now().into()) {
            console::warn("the certificate is not valid now, so the signature will not count");
        }
        Ok(signature.with_certificate(certificate.clone())?)
    }
}

/// A file that a new signature may be written to.
pub(super) struct Destination {
    pub(super) path: PathBuf,
    may_replace: bool,
}

impl Destination {
    /// Asks before a file that exists is given up, unless `force` is set.
    ///
    /// `hint` tells a user who did not agree how to sign all the same.
    pub(super) fn claim(path: PathBuf, force: bool, hint: &str) -> Result<Self, Failure> {
        let name = Printable::path(&path);
        let exists = safefs::exists(&path);

        // Such a link may have come with an archive, and lead to any file of the user's.
        if path.is_symlink() && !holds_signature(&path) {
            let message = format!("{name} is a link to something other than a signature");
            return Err(Failure::new(message).hint("remove the link to sign"));
        }

        if exists && !force {
            // With nobody to ask, the answer is no.
            let is_confirmed = console::confirm(&format!("{name} exists. Overwrite it?"));
            if !is_confirmed.unwrap_or(false) {
                let message = format!("{name} exists, and was kept");
                return Err(Failure::new(message).hint(hint));
            }
        }

        Ok(Self {
            path,
            may_replace: exists,
        })
    }

    pub(super) fn write(&self, signature: &SshSig) -> Result<(), Failure> {
        let text = signature.to_string();

        if self.may_replace {
            safefs::replace(&self.path, text.as_bytes(), safefs::PUBLIC)?;
        } else {
            safefs::create(&self.path, text.as_bytes(), safefs::PUBLIC)?;
        }
        Ok(())
    }
}

/// Whatever cannot be read as a signature is taken for something else.
fn holds_signature(path: &Path) -> bool {
    // Reading a pipe or a terminal could wait forever.
    path.is_file()
        && Input::open(path, SIGNATURE_LIMIT).is_ok_and(|input| SignatureFile::read(&input).is_ok())
}

/// Where the signature of `message` is kept by default.
pub(super) fn signature_path(message: &Path) -> PathBuf {
    safefs::with_suffix(message, ".sig")
}

/// A signature that has been read from a file.
pub(super) struct SignatureFile {
    pub(super) signature: SshSig,
    /// Why ssh-keygen could not read the file, if it could not.
    pub(super) incompatibility: Option<String>,
}

impl SignatureFile {
    pub(super) fn read(input: &Input) -> Result<Self, Failure> {
        let name = Printable::path(input.path());
        let text = input.read()?;

        let signature =
            SshSig::parse(&text).map_err(|error| Failure::new(format_args!("{name}: {error}")))?;
        let incompatibility = sshsig::openssh_incompatibility(&text);

        Ok(Self {
            signature,
            incompatibility: incompatibility.map(|reason| format!("{name}: {reason}")),
        })
    }
}

pub(super) fn read_revocations(path: &Path) -> Result<RevocationList, Failure> {
    // The usual way to say "none". No other device or pipe may pass for an empty list.
    if path == "/dev/null" {
        return Ok(RevocationList::default());
    }

    load_revocations(path)
}

pub(super) const STDIN: &str = "-";
pub(super) const SIGNATURE_LIMIT: Limit = Limit::KEY_FILE;
