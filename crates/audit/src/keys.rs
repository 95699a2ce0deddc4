use std::path::{Path, PathBuf};

use keymat::cert::Timestamp;
use keymat::private::{Format, FormatError, LoadError};
use keymat::{KeyFile, PublicFileError, PublicKey, read_public_key};
use safefs::{Input, Limit, Printable, with_suffix};

use crate::finding::word;
use crate::{Audit, Kind, Report};

/// The private keys met so far.
#[derive(Default)]
pub(crate) struct Keys(Vec<(PathBuf, Format, PublicKey)>);

impl Audit {
    pub(crate) fn public_key(&self, path: &Path, report: &mut Report) {
        let place = (path, None);
        let credential = match read_public_key(path) {
            Ok(line) => line.credential,
            Err(PublicFileError::File(error)) => return report.file(&error),
            Err(PublicFileError::Key { error, .. }) => return report.bad_key(place, &error),
            Err(PublicFileError::Private(_)) => {
                let remedy = "rename it; if it was ever shared, replace the key";
                return report.add(
                    place,
                    Kind::Mismatch,
                    "this .pub file holds a private key",
                    remedy,
                );
            }
            // A list of keys may be named .pub too. Beside a private key it is a mismatch.
            Err(_) => return,
        };
        match credential
            .certificate()
            .map(|certificate| certificate.validity().end)
        {
            Some(end) if end <= Timestamp::from(self.now) => {
                let problem = format_args!("the certificate expired at {end}");
                report.add(
                    place,
                    Kind::Expired,
                    problem,
                    "have the CA sign a new one, or delete it",
                );
            }
            None if !path.with_extension("").is_file() => report.if_weak(place, credential.key()),
            _ => {}
        }
    }

    pub(crate) fn private_key(&self, path: &Path, keys: &mut Keys, report: &mut Report) {
        let place = (path, None);
        let is_default = path
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"id_"));
        let opened =
            Input::open(path, Limit::KEY_FILE).and_then(|input| Ok((input.read_secret()?, input)));
        let (bytes, input) = match opened {
            Ok(opened) => opened,
            Err(error) if is_default => return report.file(&error),
            Err(_) => return,
        };
        let parsed = KeyFile::parse(&bytes, path).and_then(|file| match file.is_encrypted() {
            true => Ok(file),
            false => file.unlock(None).map(|_| file),
        });
        if let Err(LoadError::Format { error, .. }) = &parsed
            && matches!(
                error,
                FormatError::NotPrivateKey | FormatError::PublicKey | FormatError::Text(_)
            )
        {
            return;
        }
        match safefs::check_private(&input) {
            Err(exposed) => report.file(&exposed),
            Ok(()) => self.check_owner(path, report),
        }
        let file = match parsed {
            Ok(file) => file,
            Err(LoadError::Format {
                error: FormatError::Key(error),
                ..
            }) => {
                return report.bad_key(place, &error);
            }
            Err(LoadError::Format { error, .. }) => {
                return report.add(place, Kind::Unreadable, error, "restore it from a backup");
            }
            Err(error) => {
                return report.add(place, Kind::Unreadable, error, "restore it from a backup");
            }
        };
        let tidy = bytes.starts_with(b"-----") && bytes.ends_with(b"\n") && !bytes.contains(&b'\r');
        if file.format() == Format::OpenSsh && !tidy {
            let problem = "OpenSSH cannot load it with CRLF, a byte-order mark, leading text or no final newline";
            report.add(place, Kind::Ignored, problem, convert(path));
        }
        if let Some(key) = file.public_key() {
            report.if_weak(place, &key);
            check_neighbours(path, &key, report);
            keys.0.push((path.to_owned(), file.format(), key));
        }
    }
}

impl Keys {
    /// Reports what only shows when the keys are compared.
    pub(crate) fn conclude(self, report: &mut Report) {
        let real = |path: &Path| std::fs::canonicalize(path).ok();
        let mut first = std::collections::HashMap::new();
        let (putty, loadable): (Vec<_>, Vec<_>) =
            self.0.iter().partition(|key| key.1 == Format::Putty);
        for (path, _, key) in loadable {
            let original = *first.entry(key).or_insert(path);
            if real(original) != real(path) {
                let problem = format_args!("it is the same key as {}", Printable::path(original));
                report.add(
                    (path, None),
                    Kind::Duplicate,
                    problem,
                    "keep one, and link to it if need be",
                );
            }
        }
        for (path, ..) in putty
            .into_iter()
            .filter(|(_, _, key)| !first.contains_key(key))
        {
            report.add(
                (path, None),
                Kind::Ignored,
                "OpenSSH cannot load a PuTTY key",
                convert(path),
            );
        }
    }
}

fn check_neighbours(path: &Path, key: &PublicKey, report: &mut Report) {
    let rebuild = format!(
        "qsh-auth key public {} > {}",
        word(path),
        word(&with_suffix(path, ".pub"))
    );
    for (suffix, remedy) in [
        (".pub", &*rebuild),
        ("-cert.pub", "have the CA sign this key, or delete it"),
    ] {
        let beside = with_suffix(path, suffix);
        let matches = match read_public_key(&beside) {
            Ok(line) => line.credential.key() == key,
            Err(error) => !matches!(error, PublicFileError::Count { .. }),
        };
        if !matches {
            let problem = format_args!(
                "it does not match the private key {}",
                Printable::path(path)
            );
            report.add((&beside, None), Kind::Mismatch, problem, remedy);
        }
    }
}

fn convert(path: &Path) -> String {
    format!("qsh-auth key convert {} NEW_FILE", word(path))
}
