//! `qsh-auth key fingerprint`: lists the keys in files.

use std::fmt::{Display, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use console::{Failure, Output, Status};
use keymat::{HashAlgorithm, KeyFile, KeyLine, Keys};
use safefs::{Input, Limit, Location, Printable};
use serde_json::{Value, json};

use crate::common::warn_of;

/// Print each key's fingerprint, as ssh-keygen -l does
#[derive(Args)]
#[command(
    after_help = "Example:\n  qsh-auth key fingerprint ~/.ssh/id_ed25519 ~/.ssh/authorized_keys"
)]
pub(crate) struct Fingerprint {
    /// Private keys, public keys, authorized_keys or known_hosts; - is stdin
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The hash
    #[arg(long, default_value = "sha256", ignore_case = true)]
    hash: Hash,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Hash {
    Sha256,
    Md5,
}

impl Fingerprint {
    /// A file that cannot be read is reported, and the others are still listed.
    pub(super) fn run(self, output: &mut Output) -> Status {
        let hash = match self.hash {
            Hash::Sha256 => HashAlgorithm::Sha256,
            Hash::Md5 => HashAlgorithm::Md5,
        };

        let mut status = Status::YES;
        let mut values = Vec::new();
        for path in &self.files {
            let listed = if self.json {
                list_keys(
                    path,
                    |line| to_json(path, &line, hash),
                    |value| values.push(value),
                )
            } else {
                list_keys(
                    path,
                    |line| to_text(&line, hash),
                    |text| output.bytes(text.as_bytes()),
                )
            };

            if let Err(failure) = listed {
                console::say(format_args!("error: {}", failure.message));
                status = Status::TROUBLE;
            }
        }

        if self.json {
            output.json(&values.into());
        }
        status
    }
}

/// Passes each key in a file through `render`, and the results to `emit` in the file's order.
///
/// The two are separate because a large file is rendered on several threads. Lines that hold no
/// key are warnings, unless the file has no key at all.
fn list_keys<T: Send>(
    path: &Path,
    render: impl Fn(KeyLine) -> T + Sync,
    mut emit: impl FnMut(T),
) -> Result<(), Failure> {
    let path = if path == "-" {
        Path::new("/dev/stdin")
    } else {
        path
    };

    let listing = match keymat::list_keys(&Input::open(path, Limit::TRUST_FILE)?, &render)? {
        Keys::Public(listing) => listing,
        Keys::Private(text) => {
            let line = KeyFile::parse(&text, path)?.public_line()?;
            emit(render(line));
            return Ok(());
        }
    };

    let mut has_key = false;
    let mut bad_lines = Vec::new();
    for (number, result) in listing {
        match result {
            Ok(rendered) => {
                emit(rendered);
                has_key = true;
            }
            Err(error) => bad_lines.push((number, error)),
        }
    }

    let mut problems = bad_lines
        .iter()
        .map(|(number, error)| format!("{}: {error}", Location::new(path, *number)));
    if has_key {
        warn_of(problems);
        return Ok(());
    }

    match problems.next() {
        Some(first) => Err(Failure::new(first)),
        None => Err(Failure::new(format_args!(
            "{} holds no key",
            Printable::path(path)
        ))),
    }
}

/// One line in the format of `ssh-keygen -l`.
pub(crate) fn to_text(line: &KeyLine, hash: HashAlgorithm) -> String {
    let key = line.credential.key();
    let bits = key.bits();
    let fingerprint = key.fingerprint_with(hash);
    let comment: &dyn Display = if line.comment.is_empty() {
        &"no comment"
    } else {
        &line.comment
    };
    let name = key.algorithm().short_name();
    let suffix = if line.credential.certificate().is_some() {
        "-CERT"
    } else {
        ""
    };

    // This has room for a typical line, which saves growing it once for each key of a large file.
    let mut text = String::with_capacity(96);
    // Writing to a `String` cannot fail.
    let _ = writeln!(text, "{bits} {fingerprint} {comment} ({name}{suffix})");
    text
}

pub(super) fn to_json(path: &Path, line: &KeyLine, hash: HashAlgorithm) -> Value {
    let key = line.credential.key();
    json!({
        "file": path.to_string_lossy(),
        "type": line.credential.key_type().name(),
        "bits": key.bits(),
        "fingerprint": key.fingerprint_with(hash).to_string(),
        "comment": String::from_utf8_lossy(line.comment.as_bytes()),
    })
}
