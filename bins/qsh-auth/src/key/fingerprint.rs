//! `qsh-auth key fingerprint`: lists the keys in files.

use std::fmt::{Display, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use console::{Failure, Output, Status};
use keymat::{HashAlgorithm, KeyFile, KeyLine, Keys};
use safefs::{Limit, Location, Printable};
use serde_json::{Value, json};

use crate::common::{MAX_WARNINGS, open_input, warn_of, warn_of_omitted};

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
/// key are warnings, and a file without any key is an error.
fn list_keys<T: Send>(
    path: &Path,
    render: impl Fn(KeyLine) -> T + Sync,
    mut emit: impl FnMut(T),
) -> Result<(), Failure> {
    let input = open_input(path, Limit::TRUST_FILE)?;
    let path = input.path();

    let found = keymat::list_keys_bounded(&input, MAX_WARNINGS, &render)?;
    let listing = match found.keys {
        Keys::Public(listing) => listing,
        Keys::Private(text) => {
            let line = KeyFile::parse(&text, path)?.public_line()?;
            emit(render(line));
            return Ok(());
        }
    };

    let mut has_key = false;
    let mut problems = Vec::new();
    for (number, result) in listing {
        match result {
            Ok(rendered) => {
                emit(rendered);
                has_key = true;
            }
            Err(error) => problems.push(format!("{}: {error}", Location::new(path, number))),
        }
    }

    // A damaged `.pub` file has one problem, which is then the error itself.
    if !has_key && let [problem] = problems.as_slice() {
        return Err(Failure::new(problem));
    }

    warn_of(problems);
    warn_of_omitted(found.omitted_errors);
    if !has_key {
        let path = Printable::path(path);
        return Err(Failure::new(format_args!("{path} holds no key")));
    }
    Ok(())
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
