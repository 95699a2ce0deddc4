//! Reads the key that the user gave: a recipient's text, or the path of a file with a key in it.

use std::path::Path;

use keymat::KeyFile;
use keymat::private::{FormatError, LoadError};
use safefs::{Input, Limit, Printable};
use vault::{Identity, Kind, Recipient};

use super::{SshKey, public_key_of};
use crate::{Context, Error, ErrorKind};

pub(super) enum GivenKey {
    Ssh(Box<SshKey>),
    /// An age or plugin recipient.
    Other(Box<Recipient>),
}

pub(super) fn parse(context: &Context, text: &str) -> Result<GivenKey, Error> {
    let path = match text.strip_prefix("~/") {
        Some(rest) => context.home.join(rest),
        None => context.folder.join(text),
    };
    if safefs::exists(&path) && text.len() <= MAX_PATH_LENGTH {
        return read_file(context, &path);
    }

    // The text is repeated only if it looks like a path, since it might be a private key.
    let looks_like_path = text.contains('/') && !text.contains([' ', '\n']);
    match parse_recipient(text) {
        Err(_) if looks_like_path => Err(Error::new(
            ErrorKind::InvalidKey,
            format_args!("cannot read {}: no such file", Printable::path(&path)),
        )),
        result => result,
    }
}

fn read_file(context: &Context, path: &Path) -> Result<GivenKey, Error> {
    let contents = Input::open(path, Limit::KEY_FILE)?.read_secret_text()?;

    match KeyFile::parse(&contents, path) {
        Ok(_) => read_private_key(path),
        Err(LoadError::Format {
            error: FormatError::PublicKey | FormatError::NotPrivateKey,
            ..
        }) => read_other_file(context, path, &contents),
        Err(error) => Err(Error::invalid_key(error)),
    }
}

fn read_private_key(path: &Path) -> Result<GivenKey, Error> {
    let file = KeyFile::open(path).map_err(Error::invalid_key)?;
    let line = file.public_line().map_err(Error::invalid_key)?;

    Ok(GivenKey::Ssh(Box::new(SshKey {
        public: line.credential.key().clone(),
        file: Some(file),
    })))
}

/// Tries each kind of file that is not an SSH private key. Only the last failure is reported.
fn read_other_file(context: &Context, path: &Path, contents: &[u8]) -> Result<GivenKey, Error> {
    // An SSH public key, whose private key may be beside it.
    if let Ok(line) = keymat::read_public_key(path) {
        let mut given = parse_recipient(&line.credential.to_string())?;
        if let GivenKey::Ssh(key) = &mut given
            && let Ok(file) = KeyFile::open(&path.with_extension(""))
            && public_key_of(&file).as_ref() == Some(&key.public)
        {
            key.file = Some(file);
        }
        return Ok(given);
    }

    // An age identity file.
    if let Ok(identities) = Identity::parse_file(contents, &context.ui)
        && let Some(recipient) = identities.first().and_then(Identity::recipient)
    {
        return Ok(GivenKey::Other(Box::new(recipient.clone())));
    }

    // A recipients file, or a plugin's identity file, which has its recipient in a comment.
    let text = String::from_utf8_lossy(contents);
    let word = text
        .split_whitespace()
        .find(|word| word.starts_with("age1") || word.starts_with("ssh-"));
    parse_recipient(word.unwrap_or(""))
        .map_err(|error| Error::wrap(ErrorKind::InvalidFile, error).in_file(path))
}

fn parse_recipient(text: &str) -> Result<GivenKey, Error> {
    let recipient: Recipient = text.parse().map_err(Error::invalid_key)?;
    let Kind::Ssh(public) = recipient.kind() else {
        return Ok(GivenKey::Other(Box::new(recipient)));
    };

    Ok(GivenKey::Ssh(Box::new(SshKey {
        public: public.clone(),
        file: None,
    })))
}

/// Longer text is taken for a recipient, such as a post-quantum one, and never for a path.
const MAX_PATH_LENGTH: usize = 1024;
