//! Checks private key files: each by itself, against its `.pub` files, and against the others.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use keymat::private::{Format, FormatError, LoadError};
use keymat::{Algorithm, KeyFile, PublicFileError, PublicKey, read_public_key};
use safefs::{Input, Limit, Owner, Printable, with_suffix};

use crate::report::{Report, SAVE_AS_UTF8};
use crate::{Kind, layout, ownership, rewrite};

/// A private key file whose public half could be read without a passphrase.
pub(crate) struct PrivateKey {
    path: PathBuf,
    format: Format,
    public_key: PublicKey,
}

impl PrivateKey {
    /// Why OpenSSH cannot load a key of this type in this format, however it is laid out.
    fn foreign_format(&self) -> Option<&'static str> {
        match (self.format, self.public_key.algorithm()) {
            (Format::Putty, _) => Some("OpenSSH cannot load a PuTTY key"),
            (Format::Pem, Algorithm::Ed25519) => {
                Some("OpenSSH before 9.6 cannot load an Ed25519 key in the PKCS#8 format")
            }
            _ => None,
        }
    }
}

/// Checks a file that may be a private key. If it is one, returns what [`compare`] needs.
pub(crate) fn check(path: &Path, owner: &Owner, report: &mut Report) -> Option<PrivateKey> {
    match try_check(path, owner, report) {
        Ok(key) => key,
        Err(error) => {
            // Only its name can show that a file which we cannot read was meant as a key.
            if has_default_name(path) {
                report.add_file_error(&error);
            }
            None
        }
    }
}

/// Reports copies of one key, and keys in a foreign format that OpenSSH needs.
pub(crate) fn compare(keys: &[PrivateKey], report: &mut Report) {
    let mut first_paths: HashMap<&PublicKey, &Path> = HashMap::new();
    for key in keys.iter().filter(|key| key.foreign_format().is_none()) {
        let first = *first_paths.entry(&key.public_key).or_insert(&key.path);
        if !is_same_file(first, &key.path) {
            let problem = format!("it is the same key as {}", Printable::path(first));
            let remedy = "keep one, and link to it if need be";
            report.add(&key.path, Kind::Duplicate, problem, remedy);
        }
    }

    for key in keys {
        let Some(problem) = key.foreign_format() else {
            continue;
        };

        // A file such as `work.ppk` is there for another program, and OpenSSH only needs a copy.
        let remedy = match key.path.extension() {
            None => rewrite::in_place(&key.path),
            Some(_) if first_paths.contains_key(&key.public_key) => continue,
            Some(_) => rewrite::beside(&key.path),
        };
        report.add_with(&key.path, Kind::Ignored, problem, &remedy);
    }
}

/// Whether the file is named like the keys that ssh loads by default, such as `id_ed25519`.
pub(crate) fn has_default_name(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"id_"))
}

/// Like [`check`], but fails if the file cannot be read.
fn try_check(
    path: &Path,
    owner: &Owner,
    report: &mut Report,
) -> Result<Option<PrivateKey>, safefs::Error> {
    let input = Input::open(path, Limit::KEY_FILE)?;
    let bytes = input.read_secret()?;

    let parsed = parse(&bytes, path);
    if parsed.as_ref().is_err_and(is_other_kind_of_file) && !has_begin_line(&bytes) {
        if is_meant_as_key(path) {
            add_not_a_key(path, &bytes, report);
        }
        return Ok(None);
    }

    // Even a damaged key file may give away the key, so it must be private too.
    ownership::check_secret(&input, owner, report);

    match parsed {
        Ok(file) => Ok(check_contents(path, &bytes, &file, report)),
        Err(error) => {
            add_load_error(path, error, report);
            Ok(None)
        }
    }
}

/// Parses as much of a key file as is possible without a passphrase.
fn parse(bytes: &[u8], path: &Path) -> Result<KeyFile, LoadError> {
    let file = KeyFile::parse(bytes, path)?;

    // Damage to the private half shows only when that is decoded.
    if !file.is_encrypted() {
        file.unlock(None)?;
    }
    Ok(file)
}

/// Whether the error means that the file is no private key at all, rather than a damaged one.
fn is_other_kind_of_file(error: &LoadError) -> bool {
    let LoadError::Format { error, .. } = error else {
        return false;
    };
    matches!(
        error,
        FormatError::NotPrivateKey | FormatError::PublicKey | FormatError::Text(_)
    )
}

/// Whether a line opens a private key, in whatever format and however it is mangled.
fn has_begin_line(bytes: &[u8]) -> bool {
    let mut lines = bytes.split(|byte| b"\r\n".contains(byte));
    lines.any(|line| {
        let label = line.trim_ascii().strip_suffix(b"----").unwrap_or_default();
        let words = label.strip_suffix(b"-").unwrap_or(label).trim_ascii();
        line.starts_with(b"----") && words.ends_with(b"PRIVATE KEY")
    })
}

/// Whether the file's name shows that ssh is to load a private key from it.
fn is_meant_as_key(path: &Path) -> bool {
    let is_named_so = has_default_name(path) && path.extension().is_none();
    is_named_so || with_suffix(path, ".pub").is_file()
}

fn add_not_a_key(path: &Path, bytes: &[u8], report: &mut Report) {
    let cause = match KeyFile::parse(bytes, path) {
        _ if bytes.trim_ascii().is_empty() => "it is empty".to_owned(),
        Err(LoadError::Format {
            error: FormatError::PublicKey,
            ..
        }) => "it holds a public key".to_owned(),
        Err(LoadError::Format {
            error: FormatError::Text(cause),
            ..
        }) => cause.to_string(),
        _ => "it holds no private key".to_owned(),
    };

    let problem = format!("OpenSSH cannot load a private key from it: {cause}");
    let remedy = "restore the key from a backup, or move the file away";
    report.add(path, Kind::Unreadable, problem, remedy);
}

fn add_load_error(path: &Path, error: LoadError, report: &mut Report) {
    let LoadError::Format { error, .. } = error else {
        return report.add(path, Kind::Unreadable, error, RESTORE);
    };

    match error {
        FormatError::Key(error) => report.add_key_error(path, &error),
        FormatError::Text(cause) => report.add(path, Kind::Ignored, cause, SAVE_AS_UTF8),
        FormatError::Unsupported(_) | FormatError::TooCostly(_) => {
            let remedy = "see whether `ssh-keygen -y` loads it, and if not, replace the key";
            report.add(path, Kind::Unreadable, error, remedy);
        }
        _ => report.add(path, Kind::Unreadable, error, RESTORE),
    }
}

fn check_contents(
    path: &Path,
    bytes: &[u8],
    file: &KeyFile,
    report: &mut Report,
) -> Option<PrivateKey> {
    let key = file.public_key().map(|public_key| PrivateKey {
        path: path.to_owned(),
        format: file.format(),
        public_key,
    });

    let is_foreign = key.as_ref().and_then(PrivateKey::foreign_format).is_some();
    if !is_foreign && let Some(fault) = layout::fault(bytes, file.format()) {
        let problem = format!("OpenSSH cannot load it, because {fault}");
        report.add_with(path, Kind::Ignored, problem, &rewrite::in_place(path));
    }

    // An encrypted PEM file hides its public half too, which leaves nothing more to check.
    let key = key?;
    report.check_strength(path, &key.public_key);
    check_public_files(path, &key.public_key, report);
    Some(key)
}

/// Checks that `KEY.pub` and `KEY-cert.pub`, if they exist, are for the private key at `path`.
fn check_public_files(path: &Path, key: &PublicKey, report: &mut Report) {
    let problem = format!(
        "it does not match the private key {}",
        Printable::path(path)
    );

    let public_path = with_suffix(path, ".pub");
    match count_if_mismatch(&public_path, key) {
        Some(0 | 1) => {
            let remedy = rewrite::public_half(path, &public_path);
            report.add_with(&public_path, Kind::Mismatch, &problem, &remedy);
        }
        Some(_) => {
            let remedy = "give this list of keys another name";
            report.add(&public_path, Kind::Mismatch, &problem, remedy);
        }
        None => {}
    }

    let certificate_path = with_suffix(path, "-cert.pub");
    if count_if_mismatch(&certificate_path, key).is_some() {
        let remedy = "have the CA sign this key, or delete it";
        report.add(&certificate_path, Kind::Mismatch, &problem, remedy);
    }
}

/// How many keys a `.pub` file holds, unless it holds just `key`.
fn count_if_mismatch(public_path: &Path, key: &PublicKey) -> Option<usize> {
    match read_public_key(public_path) {
        Ok(line) => (line.credential.key() != key).then_some(1),
        Err(PublicFileError::Count { count, .. }) => Some(count),
        // The file need not exist, and the check of `.pub` files reports any other error.
        Err(_) => None,
    }
}

/// Whether two paths lead to one file, so that one is a link and not a copy.
fn is_same_file(a: &Path, b: &Path) -> bool {
    // Both files have just been read, so an error means only that one has since gone.
    fs::canonicalize(a).ok() == fs::canonicalize(b).ok()
}

const RESTORE: &str = "restore it from a backup";
