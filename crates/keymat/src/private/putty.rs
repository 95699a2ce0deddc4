//! PuTTY's `.ppk` files, versions 2 and 3.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

use super::{FormatError, PrivateKey};
use crate::PublicKey;
use crate::wire::Malformed;

pub(super) struct Document {
    /// The file with blank lines and stray spaces removed, as `ssh-key` needs it.
    text: Zeroizing<String>,
    pub(super) public: PublicKey,
    pub(super) encrypted: bool,
}

impl Document {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        let not_utf8 = |_| FormatError::Unsupported("a comment that is not UTF-8".into());
        let mut text = Zeroizing::new(String::with_capacity(bytes.len() + 8));
        for line in str::from_utf8(bytes)
            .map_err(not_utf8)?
            .lines()
            .map(str::trim_start)
        {
            // The MAC covers the comment, spaces and all.
            let line = match line {
                "Comment:" => "Comment: ",
                comment if comment.starts_with("Comment: ") => comment,
                other => other.trim_end(),
            };
            if !line.is_empty() {
                text.extend([line, "\n"]);
            }
        }

        let field = |name| text.lines().find_map(|line| line.strip_prefix(name));
        let number = |name| field(name).map(|n| n.parse::<u64>().map_err(|_| Malformed));
        if field("PuTTY-User-Key-File-2: ")
            .or(field("PuTTY-User-Key-File-3: "))
            .is_none()
        {
            return Err(FormatError::Unsupported(
                "a PuTTY format other than 2 or 3".into(),
            ));
        }
        let memory = number("Argon2-Memory: ").transpose()?.unwrap_or(0);
        let passes = number("Argon2-Passes: ").transpose()?.unwrap_or(0);
        let repeats = |name| text.lines().filter(|line| line.starts_with(name)).count() > 1;
        if repeats("Argon2-Memory") || repeats("Argon2-Passes") {
            return Err(FormatError::Malformed);
        }
        if memory > 256 << 10 || memory.saturating_mul(passes) > 8 << 20 {
            return Err(FormatError::TooCostly(
                "256 MiB of Argon2 memory and 8 GiB of work",
            ));
        }

        let encoded = text
            .lines()
            .skip_while(|line| !line.starts_with("Public-Lines: "))
            .skip(1);
        let encoded: String = encoded.take_while(|line| !line.contains(':')).collect();
        let public = PublicKey::from_bytes(&STANDARD.decode(encoded).map_err(|_| Malformed)?)?;
        let encrypted = field("Encryption: ").ok_or(Malformed)? != "none";
        Ok(Self {
            text,
            public,
            encrypted,
        })
    }

    pub(super) fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        let passphrase = str::from_utf8(passphrase).map_err(|_| FormatError::WrongPassphrase)?;
        let passphrase = self.encrypted.then(|| passphrase.to_owned());
        let parsed = ssh_key::PrivateKey::from_ppk(&*self.text, passphrase).map_err(|error| {
            // `ssh-key` does not export the type that would say this.
            match self.encrypted && error.to_string().contains("incorrect MAC") {
                true => FormatError::WrongPassphrase,
                false => FormatError::Malformed,
            }
        })?;
        let key = PrivateKey::new(
            parsed.key_data().clone(),
            parsed.comment().as_bytes().into(),
        )?;
        if key.public != self.public {
            return Err(FormatError::Inconsistent);
        }
        Ok(key)
    }
}
