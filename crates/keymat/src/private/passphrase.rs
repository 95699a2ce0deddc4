//! Passphrases, and the interface through which a program asks for them.

use std::path::Path;
use std::{fmt, io};

use safefs::{Input, Limit, Printable};
use zeroize::Zeroizing;

/// A passphrase, wiped on drop.
#[derive(Clone)]
pub struct Passphrase(Zeroizing<Vec<u8>>);

impl Passphrase {
    /// Reads the first line of a file, without its ending. An empty file gives an empty passphrase.
    pub fn read(path: &Path) -> Result<Self, safefs::Error> {
        let text = Input::open(path, Limit::KEY_FILE)?.read_secret_text()?;
        let passphrase = match safefs::lines(&text).next() {
            Some(line) => line.content.to_vec(),
            None => Vec::new(),
        };
        Ok(Self(Zeroizing::new(passphrase)))
    }

    /// Like [`Self::read`], for anything that names a path, such as a `&str`.
    pub fn from_path(path: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        Self::read(path.as_ref())
    }

    /// The secret bytes.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl From<Zeroizing<Vec<u8>>> for Passphrase {
    fn from(bytes: Zeroizing<Vec<u8>>) -> Self {
        Self(bytes)
    }
}

impl From<&str> for Passphrase {
    fn from(text: &str) -> Self {
        Self(Zeroizing::new(text.into()))
    }
}

/// Takes over the string's buffer, so that no copy is left unwiped.
impl From<String> for Passphrase {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl From<Vec<u8>> for Passphrase {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Zeroizing::new(bytes))
    }
}

impl From<&[u8]> for Passphrase {
    fn from(bytes: &[u8]) -> Self {
        bytes.to_vec().into()
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Passphrase(..)")
    }
}

/// A source of passphrases, usually a person at a terminal. Closures are prompts too.
pub trait Prompt {
    /// Asks once. After an error, such as having no terminal, it is not asked again.
    fn ask(&self, question: Question<'_>) -> io::Result<Passphrase>;
}

impl<F: Fn(Question<'_>) -> io::Result<Passphrase>> Prompt for F {
    fn ask(&self, question: Question<'_>) -> io::Result<Passphrase> {
        self(question)
    }
}

/// What a [`Prompt`] is asked.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Question<'a> {
    /// The key file to unlock.
    pub path: &'a Path,
    /// Whether the previous answer was wrong.
    pub retry: bool,
}

/// Writes the text to prompt with.
impl fmt::Display for Question<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.retry {
            f.write_str("Wrong passphrase. ")?;
        }
        write!(f, "Enter passphrase for {}: ", Printable::path(self.path))
    }
}
