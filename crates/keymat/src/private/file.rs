use std::fmt;
use std::path::{Path, PathBuf};

use safefs::{Input, Limit, Text};

use super::{FormatError, LoadError, Passphrase, PrivateKey, Prompt, Question, armor, openssh};
#[cfg(feature = "import")]
use super::{pkcs, putty};
use crate::public_file::{RFC4716_BEGIN, read_public_key};
use crate::{Comment, KeyError, KeyLine, PublicKey};

/// A private key as its file holds it, perhaps still encrypted.
pub struct KeyFile {
    path: PathBuf,
    contents: Contents,
}

enum Contents {
    OpenSsh(openssh::Container),
    #[cfg(feature = "import")]
    Pkcs(pkcs::Document),
    #[cfg(feature = "import")]
    Putty(putty::Document),
}

/// The format of a private key file.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Format {
    /// `BEGIN OPENSSH PRIVATE KEY`.
    OpenSsh,
    /// PKCS#1, SEC1 or PKCS#8.
    Pem,
    /// PuTTY's `.ppk`, version 2 or 3, which OpenSSH cannot load.
    Putty,
}

impl KeyFile {
    /// Reads a key file of at most 1 MiB, refusing a key that other users have access to.
    pub fn open(path: &Path) -> Result<Self, LoadError> {
        let input = Input::open(path, Limit::KEY_FILE)?;
        let file = Self::read(&input)?;
        safefs::check_private(&input)?;
        Ok(file)
    }

    /// Reads a key file whatever its mode, for looking at it rather than using it.
    pub fn read(input: &Input) -> Result<Self, LoadError> {
        Self::parse(&input.read_secret()?, input.path())
    }

    /// Parses a key held in memory. Errors and prompts call it `name`.
    pub fn parse(bytes: &[u8], name: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = name.as_ref().to_owned();
        let text = Text::decode(bytes.to_vec())
            .map(Text::into_secret)
            .map_err(FormatError::from);
        match text.and_then(|text| Contents::parse(&text)) {
            Ok(contents) => Ok(Self { path, contents }),
            Err(error) => Err(LoadError::Format { path, error }),
        }
    }

    /// Where the key came from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file's format.
    pub fn format(&self) -> Format {
        match &self.contents {
            Contents::OpenSsh(_) => Format::OpenSsh,
            #[cfg(feature = "import")]
            Contents::Pkcs(_) => Format::Pem,
            #[cfg(feature = "import")]
            Contents::Putty(_) => Format::Putty,
        }
    }

    /// Whether unlocking needs a passphrase.
    pub fn is_encrypted(&self) -> bool {
        match &self.contents {
            Contents::OpenSsh(container) => container.is_encrypted(),
            #[cfg(feature = "import")]
            Contents::Pkcs(document) => document.is_encrypted(),
            #[cfg(feature = "import")]
            Contents::Putty(document) => document.encrypted,
        }
    }

    /// The public half, if the file gives it away without a passphrase. Encrypted PEM does not.
    pub fn public_key(&self) -> Option<PublicKey> {
        match &self.contents {
            Contents::OpenSsh(container) => Some(container.public.clone()),
            #[cfg(feature = "import")]
            Contents::Pkcs(_) => self.unlock(None).ok().map(|key| key.public),
            #[cfg(feature = "import")]
            Contents::Putty(document) => Some(document.public.clone()),
        }
    }

    /// The public half and its comment, found without a passphrase as `ssh-keygen -l` does.
    ///
    /// `PATH.pub` is believed unless the key file itself contradicts it.
    pub fn public_line(&self) -> Result<KeyLine, LoadError> {
        let own = self.public_key();
        let beside = read_public_key(&safefs::with_suffix(&self.path, ".pub")).ok();
        let beside =
            beside.filter(|line| own.as_ref().is_none_or(|own| line.credential.is_key(own)));
        match (beside, own) {
            (Some(line), _) if !line.comment.is_empty() || self.is_encrypted() => Ok(line),
            (_, Some(own)) if self.is_encrypted() => Ok(KeyLine::new(own, Comment::default())),
            _ => self.unlock(None).map(|key| key.public_line()),
        }
    }

    /// Decodes the key. The passphrase is ignored if the key is not encrypted.
    pub fn unlock(&self, passphrase: Option<&Passphrase>) -> Result<PrivateKey, LoadError> {
        let secret = passphrase.map_or(&[][..], Passphrase::expose);
        match &self.contents {
            _ if self.is_encrypted() && passphrase.is_none() => Err(FormatError::Encrypted),
            Contents::OpenSsh(container) => container.open(secret),
            #[cfg(feature = "import")]
            Contents::Pkcs(document) => document.open(secret),
            #[cfg(feature = "import")]
            Contents::Putty(document) => document.open(secret),
        }
        .map_err(|error| LoadError::Format {
            path: self.path.clone(),
            error,
        })
    }

    /// Decodes the key, asking up to three times if it is encrypted. No answer is kept.
    pub fn unlock_with(&self, prompt: &dyn Prompt) -> Result<PrivateKey, LoadError> {
        if !self.is_encrypted() {
            return self.unlock(None);
        }
        let mut tries = 0;
        loop {
            let asked = prompt.ask(Question {
                path: &self.path,
                retry: tries > 0,
            });
            let answer = asked.map_err(|error| LoadError::Prompt {
                path: self.path.clone(),
                error,
            })?;
            tries += 1;
            match self.unlock(Some(&answer)) {
                Err(LoadError::Format {
                    error: FormatError::WrongPassphrase,
                    ..
                }) if tries < TRIES => {}
                outcome => return outcome,
            }
        }
    }
}

impl Contents {
    fn parse(text: &[u8]) -> Result<Self, FormatError> {
        let start = text.trim_ascii_start();
        if start.starts_with(b"PuTTY-User-Key-File-") {
            #[cfg(feature = "import")]
            return putty::Document::parse(start).map(Self::Putty);
            #[cfg(not(feature = "import"))]
            return Err(FormatError::unsupported("format", b"PuTTY"));
        }
        if start.starts_with(RFC4716_BEGIN) || KeyLine::parse(start).is_ok() {
            return Err(FormatError::PublicKey);
        }
        let armored = armor::decode(text)?;
        match armored.kind {
            b"OPENSSH" => openssh::Container::parse(&armored.body).map(Self::OpenSsh),
            b"DSA" => Err(KeyError::Dsa.into()),
            #[cfg(feature = "import")]
            _ => pkcs::Document::parse(armored).map(Self::Pkcs),
            #[cfg(not(feature = "import"))]
            _ => Err(FormatError::unsupported("format", b"PEM")),
        }
    }
}

impl fmt::Debug for KeyFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyFile")
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}

const TRIES: u8 = 3;
