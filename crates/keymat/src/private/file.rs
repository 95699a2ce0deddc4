//! A private key file of any format, and unlocking it.

use std::fmt;
use std::path::{Path, PathBuf};

use safefs::{Checked, Input, Limit, Text};

use super::{FormatError, LoadError, Passphrase, PrivateKey, Prompt, Question, armor, openssh};
#[cfg(feature = "import")]
use super::{pem, putty};
use crate::public_file::{PUTTY_PREFIX, read_public_key};
use crate::{Comment, KeyError, KeyLine, PublicKey, rfc4716};

/// A private key as its file holds it, perhaps still encrypted.
pub struct KeyFile {
    path: PathBuf,
    contents: Contents,
    access_check: Checked,
}

impl KeyFile {
    /// Reads a key file of at most 1 MiB, refusing a key that other users have access to.
    ///
    /// That check cannot be made on Windows, and [`Self::access_check`] then says so.
    pub fn open(path: &Path) -> Result<Self, LoadError> {
        let input = Input::open(path, Limit::KEY_FILE)?;
        let mut file = Self::read(&input)?;

        // The mode is checked second, so that someone who names a `.pub` file by mistake is told
        // so, and is not told to change its mode.
        file.access_check = safefs::verify_private(&input)?;
        Ok(file)
    }

    /// Like [`Self::open`], for anything that names a path, such as a `&str`.
    pub fn from_path(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        Self::open(path.as_ref())
    }

    /// The key files that ssh tries when none is named, in its order. They need not exist.
    ///
    /// On Windows, `home` is the user's profile folder, which `std::env::home_dir` gives.
    pub fn default_paths(home: impl AsRef<Path>) -> Vec<PathBuf> {
        let folder = home.as_ref().join(".ssh");
        DEFAULT_NAMES.map(|name| folder.join(name)).into()
    }

    /// Reads a key file whatever its mode, for looking at it rather than using it.
    pub fn read(input: &Input) -> Result<Self, LoadError> {
        Self::parse(&input.read_secret()?, input.path())
    }

    /// Parses a key held in memory. Errors and prompts call it `name`.
    pub fn parse(bytes: &[u8], name: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = name.as_ref().to_owned();
        match Contents::parse(bytes) {
            Ok(contents) => Ok(Self {
                path,
                contents,
                access_check: Checked::NotMade,
            }),
            Err(error) => Err(LoadError::Format { path, error }),
        }
    }

    /// Whether the file was found to be closed to other users.
    ///
    /// Only [`Self::open`] and [`Self::from_path`] check that, and only on Unix.
    pub fn access_check(&self) -> Checked {
        self.access_check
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
            Contents::Pem(_) => Format::Pem,
            #[cfg(feature = "import")]
            Contents::Putty(_) => Format::Putty,
        }
    }

    /// Whether unlocking needs a passphrase.
    pub fn is_encrypted(&self) -> bool {
        match &self.contents {
            Contents::OpenSsh(container) => container.is_encrypted(),
            #[cfg(feature = "import")]
            Contents::Pem(document) => document.is_encrypted(),
            #[cfg(feature = "import")]
            Contents::Putty(document) => document.is_encrypted(),
        }
    }

    /// The public half, if it can be read without a passphrase. In encrypted PEM it cannot.
    pub fn public_key(&self) -> Option<PublicKey> {
        match &self.contents {
            Contents::OpenSsh(container) => Some(container.public.clone()),
            #[cfg(feature = "import")]
            // These formats have no separate public half. If the key is encrypted or damaged,
            // `unlock` reports that when it is used.
            Contents::Pem(_) => self.unlock(None).ok().map(|key| key.public),
            #[cfg(feature = "import")]
            Contents::Putty(document) => Some(document.public.clone()),
        }
    }

    /// The public half and its comment, found without a passphrase as `ssh-keygen -l` does.
    ///
    /// `PATH.pub` is used unless the key file itself contradicts it.
    pub fn public_line(&self) -> Result<KeyLine, LoadError> {
        let own_key = self.public_key();

        // An encrypted key hides its comment, so then the `.pub` file is the only source of one.
        if let Some(line) = self.read_pub_file(own_key.as_ref())
            && (!line.comment.is_empty() || self.is_encrypted())
        {
            return Ok(line);
        }

        if let Some(key) = own_key
            && self.is_encrypted()
        {
            return Ok(KeyLine::new(key, Comment::default()));
        }

        Ok(self.unlock(None)?.public_line())
    }

    /// Decodes the key. The passphrase is ignored if the key is not encrypted.
    pub fn unlock(&self, passphrase: Option<&Passphrase>) -> Result<PrivateKey, LoadError> {
        let passphrase = match passphrase {
            Some(passphrase) => passphrase.expose(),
            None if self.is_encrypted() => return Err(self.error(FormatError::Encrypted)),
            None => &[],
        };

        self.contents
            .open(passphrase)
            .map_err(|error| self.error(error))
    }

    /// Decodes the key, asking up to three times if it is encrypted. No answer is kept.
    pub fn unlock_with(&self, prompt: &dyn Prompt) -> Result<PrivateKey, LoadError> {
        if !self.is_encrypted() {
            return self.unlock(None);
        }

        for attempt in 0..MAX_ATTEMPTS {
            let question = Question {
                path: &self.path,
                retry: attempt > 0,
            };
            let passphrase = prompt.ask(question).map_err(|error| LoadError::Prompt {
                path: self.path.clone(),
                error,
            })?;

            match self.contents.open(passphrase.expose()) {
                Ok(key) => return Ok(key),
                Err(FormatError::WrongPassphrase) => {}
                Err(error) => return Err(self.error(error)),
            }
        }

        Err(self.error(FormatError::WrongPassphrase))
    }

    /// Reads `PATH.pub`, unless it holds something other than `own_key`.
    fn read_pub_file(&self, own_key: Option<&PublicKey>) -> Option<KeyLine> {
        // The file is optional, so one that is missing or broken is passed over.
        let line = read_public_key(&safefs::with_suffix(&self.path, ".pub")).ok()?;

        match own_key {
            Some(key) if !line.credential.is_key(key) => None,
            _ => Some(line),
        }
    }

    /// Whether the file also holds a certificate for the key, which unlocking leaves out.
    #[cfg(feature = "import")]
    pub(super) fn has_certificate(&self) -> bool {
        matches!(&self.contents, Contents::OpenSsh(container) if container.has_certificate)
    }

    pub(super) fn error(&self, error: FormatError) -> LoadError {
        LoadError::Format {
            path: self.path.clone(),
            error,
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

/// The format of a private key file.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Format {
    /// `BEGIN OPENSSH PRIVATE KEY`.
    OpenSsh,
    /// PKCS#1, SEC1 or PKCS#8.
    Pem,
    /// PuTTY's `.ppk`, version 2 or 3, which OpenSSH cannot load.
    Putty,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OpenSsh => "OpenSSH",
            Self::Pem => "PEM",
            Self::Putty => "PuTTY",
        })
    }
}

/// A key file, parsed as far as it can be without a passphrase.
enum Contents {
    OpenSsh(openssh::Container),
    #[cfg(feature = "import")]
    Pem(pem::Document),
    #[cfg(feature = "import")]
    Putty(Box<putty::Document>),
}

impl Contents {
    fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        let text = Text::decode(bytes.to_vec())?.into_secret();
        let start = text.trim_ascii_start();

        if start.starts_with(PUTTY_PREFIX) {
            #[cfg(feature = "import")]
            return Ok(Self::Putty(Box::new(putty::Document::parse(start)?)));
            #[cfg(not(feature = "import"))]
            return Err(FormatError::unsupported("format", b"PuTTY"));
        }

        let armored = match armor::decode(&text, armor::PRIVATE_KEY) {
            Err(FormatError::NotPrivateKey) if is_public_key(start) => {
                return Err(FormatError::PublicKey);
            }
            result => result?,
        };
        match armored.kind {
            b"OPENSSH" => openssh::Container::parse(&armored.body).map(Self::OpenSsh),
            b"DSA" => Err(KeyError::Dsa.into()),
            #[cfg(feature = "import")]
            _ => pem::Document::parse(armored).map(Self::Pem),
            #[cfg(not(feature = "import"))]
            _ => Err(FormatError::unsupported("format", b"PEM")),
        }
    }

    fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        match self {
            Self::OpenSsh(container) => container.open(passphrase),
            #[cfg(feature = "import")]
            Self::Pem(document) => document.open(passphrase),
            #[cfg(feature = "import")]
            Self::Putty(document) => document.open(passphrase),
        }
    }
}

fn is_public_key(text: &[u8]) -> bool {
    let begin_lines = [
        rfc4716::BEGIN,
        b"-----BEGIN PUBLIC KEY-----",
        b"-----BEGIN RSA PUBLIC KEY-----",
    ];
    begin_lines.iter().any(|line| text.starts_with(line)) || KeyLine::parse(text).is_ok()
}

const DEFAULT_NAMES: [&str; 5] = [
    "id_rsa",
    "id_ecdsa",
    "id_ecdsa_sk",
    "id_ed25519",
    "id_ed25519_sk",
];

const MAX_ATTEMPTS: u8 = 3;
