//! Changes the passphrase or the comment of a key, in the key's own file.

mod public_file;
mod replace;

use std::fmt;
use std::path::{Path, PathBuf};

use memchr::memmem;
use safefs::{Input, Limit, Printable, Text};
use zeroize::Zeroizing;

use super::{Format, FormatError, KeyFile, LoadError, Passphrase, PrivateKey, armor};
use crate::Comment;
use crate::convert::{ExportError, KeyFormat};

/// A private key file that is about to be changed.
///
/// The file holds the whole old key or the whole new one at every moment, and no backup is made.
/// It keeps its owner and mode, and its links lead to the new contents. A file that no copy can
/// replace, such as one with two hard links, is written in place. That is safe from a kill or a
/// full disk, but not from a power cut.
///
/// ```no_run
/// use keymat::private::KeyEditor;
///
/// let editor = KeyEditor::open("id_ed25519")?;
/// editor.set_passphrase(Some(&"old".into()), Some(&"new".into()))?;
/// # Ok::<(), keymat::private::EditError>(())
/// ```
pub struct KeyEditor {
    file: KeyFile,
    /// The file's bytes when it was opened.
    original: Zeroizing<Vec<u8>>,
    format: KeyFormat,
    /// What stands before and after the key, such as an X.509 certificate.
    before: Zeroizing<Vec<u8>>,
    after: Zeroizing<Vec<u8>>,
}

impl KeyEditor {
    /// Reads the key file, and refuses one that cannot be rewritten. No passphrase is needed yet.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, EditError> {
        let path = path.as_ref();
        let input = Input::open(path, Limit::KEY_FILE)?;
        if input.size().is_none() {
            return Err(safefs::Error::new(path, safefs::ErrorKind::NotRegular).into());
        }

        let original = input.read_secret()?;
        let file = KeyFile::parse(&original, path)?;
        safefs::check_private(&input)?;
        if file.format() == Format::Putty {
            return Err(EditError::Putty(path.to_owned()));
        }
        if file.has_certificate() {
            return Err(EditError::Certificate(path.to_owned()));
        }

        let text = Text::decode(original.to_vec())
            .map_err(|error| file.error(error.into()))?
            .into_secret();
        let armored =
            armor::decode(&text, armor::PRIVATE_KEY).map_err(|error| file.error(error))?;
        let format = match armored.kind {
            b"OPENSSH" => KeyFormat::OpenSsh,
            b"" | b"ENCRYPTED" => KeyFormat::Pkcs8,
            _ => KeyFormat::Pem,
        };

        // OpenSSL would not see a key that is indented, so the spaces before it are not kept.
        let before = trim_blanks_at_end(&text[..armored.span.start]);
        let after = &text[armored.span.end..];
        if holds_secret(before) || holds_secret(after) {
            return Err(EditError::OtherSecret(path.to_owned()));
        }

        Ok(Self {
            file,
            original,
            format,
            before: before.to_vec().into(),
            after: after.to_vec().into(),
        })
    }

    /// The file as it was when it was opened.
    pub fn file(&self) -> &KeyFile {
        &self.file
    }

    /// The file's format.
    pub fn format(&self) -> KeyFormat {
        self.format
    }

    /// Sets or changes the passphrase, or removes it if `new` is `None` or empty.
    ///
    /// Returns the format that the file has now. That is the one that it had, except that
    /// [`KeyFormat::Pem`] with a passphrase becomes [`KeyFormat::Pkcs8`], which protects it far
    /// better. The key derivation is at least as costly as it was.
    ///
    /// Any temporary copy of the key that an earlier, killed edit left in its folder is deleted.
    pub fn set_passphrase(
        self,
        old: Option<&Passphrase>,
        new: Option<&Passphrase>,
    ) -> Result<KeyFormat, EditError> {
        let key = self.file.unlock(old)?;

        let is_encrypted = new.is_some_and(|passphrase| !passphrase.expose().is_empty());
        let format = match self.format {
            KeyFormat::Pem if is_encrypted => KeyFormat::Pkcs8,
            format => format,
        };

        replace::remove_leftovers(self.file.path(), key.public_key(), [old, new])?;
        self.write(&key, format, new)?;
        Ok(format)
    }

    /// Sets the comment in the key and in `PATH.pub`, which is created if it is missing.
    ///
    /// Only the OpenSSH format has a comment. With the others, only `PATH.pub` is written.
    pub fn set_comment(
        self,
        passphrase: Option<&Passphrase>,
        comment: impl Into<Comment>,
    ) -> Result<(), EditError> {
        let key = self.file.unlock(passphrase)?.with_comment(comment);
        let line = key.public_line();
        if line
            .comment
            .as_bytes()
            .iter()
            .any(|byte| b"\r\n\0".contains(byte))
        {
            return Err(EditError::LineBreak);
        }

        // Find out now whether the public file can take the comment, while nothing has changed.
        let public_path = safefs::with_suffix(self.file.path(), ".pub");
        let public_change = public_file::Change::prepare(public_path, &line)?;

        if self.format == KeyFormat::OpenSsh {
            let passphrase = passphrase.filter(|_| self.file.is_encrypted());
            self.write(&key, self.format, passphrase)?;
        }
        Ok(public_change.write()?)
    }

    fn write(
        &self,
        key: &PrivateKey,
        format: KeyFormat,
        passphrase: Option<&Passphrase>,
    ) -> Result<(), EditError> {
        let path = self.file.path();
        let block = key
            .export(format, passphrase)
            .map_err(|error| EditError::Export {
                path: path.to_owned(),
                error,
            })?;

        // OpenSSH finds a key in its own format only at the very start of a file.
        let parts: [&[u8]; 3] = match (format, self.before.last()) {
            (KeyFormat::Pem | KeyFormat::Pkcs8, Some(b'\n')) => [&self.before, &block, &self.after],
            _ => [&block, &self.before, &self.after],
        };
        let contents = Zeroizing::new(parts.concat());

        replace::replace(path, &self.original, &contents)
    }
}

impl fmt::Debug for KeyEditor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyEditor")
            .field("file", &self.file)
            .finish_non_exhaustive()
    }
}

/// Why a key file was not changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// A file could not be read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The file is not a usable key, or the passphrase is wrong.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// The key cannot be written in its file's format.
    #[error("{}: {error}", Printable::path(path))]
    Export {
        /// The file.
        path: PathBuf,
        /// What is in the way.
        #[source]
        error: ExportError,
    },
    /// The file is in PuTTY's format, which is only read.
    #[error("{} is in PuTTY's format, which can be read but not written", Printable::path(.0))]
    Putty(PathBuf),
    /// The key has a certificate inside it, which would not be written back.
    #[error("{} has a certificate inside the key, which a change would lose", Printable::path(.0))]
    Certificate(PathBuf),
    /// The file has more secrets in it than the one key, which a new passphrase would not cover.
    #[error("{} also holds a second key, or the key's numbers as text", Printable::path(.0))]
    OtherSecret(PathBuf),
    /// Another program wrote to the file after it was opened.
    #[error("{} was changed by another program meanwhile; try again", Printable::path(.0))]
    Changed(PathBuf),
    /// The `.pub` file holds something other than this key.
    #[error("{} is not this key's public half; move it away first", Printable::path(.0))]
    ForeignPublicFile(PathBuf),
    /// The comment would not fit on the one line of a `.pub` file.
    #[error("a comment cannot hold a line break")]
    LineBreak,
}

fn trim_blanks_at_end(mut text: &[u8]) -> &[u8] {
    while let [rest @ .., b' ' | b'\t'] = text {
        text = rest;
    }
    text
}

/// Whether `text` has a private key in it, as a block or as `openssl pkey -text` prints one.
fn holds_secret(text: &[u8]) -> bool {
    let has_block = !matches!(
        armor::decode(text, armor::PRIVATE_KEY),
        Err(FormatError::NotPrivateKey)
    );
    let headings = ["priv:", "privateExponent:"];

    has_block
        || headings
            .iter()
            .any(|heading| memmem::find(text, heading.as_bytes()).is_some())
}
