//! Checks private key files: each by itself, against its `.pub` files, and against the others.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use authkeys::Owner;
use keymat::private::{Format, FormatError, LoadError};
use keymat::{KeyFile, PublicFileError, PublicKey, read_public_key};
use safefs::{Input, Limit, Printable, with_suffix};

use crate::report::{Place, Report, shell_word};
use crate::{Kind, ownership};

/// A private key file whose public half could be read without a passphrase.
pub(crate) struct PrivateKey {
    path: PathBuf,
    format: Format,
    public_key: PublicKey,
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

/// Reports copies of one key, and PuTTY keys of which OpenSSH has no copy that it can load.
pub(crate) fn compare(keys: &[PrivateKey], report: &mut Report) {
    let mut first_paths: HashMap<&PublicKey, &Path> = HashMap::new();
    for key in keys.iter().filter(|key| key.format != Format::Putty) {
        let first = *first_paths.entry(&key.public_key).or_insert(&key.path);
        if !is_same_file(first, &key.path) {
            let problem = format!("it is the same key as {}", Printable::path(first));
            let remedy = "keep one, and link to it if need be";
            report.add(Place::file(&key.path), Kind::Duplicate, problem, remedy);
        }
    }

    for key in keys.iter().filter(|key| key.format == Format::Putty) {
        if !first_paths.contains_key(&key.public_key) {
            let problem = "OpenSSH cannot load a PuTTY key";
            let remedy = convert_command(&key.path);
            report.add(Place::file(&key.path), Kind::Ignored, problem, remedy);
        }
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
    if parsed.as_ref().is_err_and(is_other_kind_of_file) {
        return Ok(None);
    }

    // Even a damaged key file may give away the key, so it must be private too.
    match safefs::check_private(&input) {
        Ok(()) => ownership::check_file(path, owner, report),
        Err(error) => report.add_file_error(&error),
    }

    match parsed {
        Ok(file) => Ok(check_contents(path, &bytes, &file, report)),
        Err(error) => {
            add_load_error(Place::file(path), error, report);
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

fn add_load_error(place: Place<'_>, error: LoadError, report: &mut Report) {
    let remedy = "restore it from a backup";
    match error {
        LoadError::Format { error, .. } => match error {
            FormatError::Key(error) => report.add_key_error(place, &error),
            _ => report.add(place, Kind::Unreadable, error, remedy),
        },
        _ => report.add(place, Kind::Unreadable, error, remedy),
    }
}

fn check_contents(
    path: &Path,
    bytes: &[u8],
    file: &KeyFile,
    report: &mut Report,
) -> Option<PrivateKey> {
    let place = Place::file(path);
    if file.format() == Format::OpenSsh && !has_strict_layout(bytes) {
        let problem =
            "OpenSSH cannot load it with CRLF, a byte-order mark, leading text or no final newline";
        report.add(place, Kind::Ignored, problem, convert_command(path));
    }

    // An encrypted PEM file hides its public half too, which leaves nothing more to check.
    let public_key = file.public_key()?;
    report.check_strength(place, &public_key);
    check_public_files(path, &public_key, report);

    Some(PrivateKey {
        path: path.to_owned(),
        format: file.format(),
        public_key,
    })
}

/// Whether the text is laid out as OpenSSH requires of a key in its own format.
fn has_strict_layout(bytes: &[u8]) -> bool {
    bytes.starts_with(b"-----") && bytes.ends_with(b"\n") && !bytes.contains(&b'\r')
}

/// Checks that `KEY.pub` and `KEY-cert.pub`, if they exist, are for the private key at `path`.
fn check_public_files(path: &Path, key: &PublicKey, report: &mut Report) {
    let problem = format!(
        "it does not match the private key {}",
        Printable::path(path)
    );

    let public_path = with_suffix(path, ".pub");
    if is_mismatch(&public_path, key) {
        let remedy = format!(
            "qsh-auth key public {} > {}",
            shell_word(path),
            shell_word(&public_path)
        );
        report.add(Place::file(&public_path), Kind::Mismatch, &problem, remedy);
    }

    let certificate_path = with_suffix(path, "-cert.pub");
    if is_mismatch(&certificate_path, key) {
        let place = Place::file(&certificate_path);
        let remedy = "have the CA sign this key, or delete it";
        report.add(place, Kind::Mismatch, &problem, remedy);
    }
}

/// Whether a `.pub` file holds a key other than `key`, or no key, or several.
fn is_mismatch(public_path: &Path, key: &PublicKey) -> bool {
    match read_public_key(public_path) {
        Ok(line) => line.credential.key() != key,
        Err(PublicFileError::Count { .. }) => true,
        // The file need not exist, and the check of `.pub` files reports any other error.
        Err(_) => false,
    }
}

/// Whether two paths lead to one file, so that one is a link and not a copy.
fn is_same_file(a: &Path, b: &Path) -> bool {
    // Both files have just been read, so an error means only that one has since gone.
    fs::canonicalize(a).ok() == fs::canonicalize(b).ok()
}

fn convert_command(path: &Path) -> String {
    format!("qsh-auth key convert {} NEW_FILE", shell_word(path))
}
