//! Checks a `.pub` file, which holds a public key or a certificate.

use std::path::Path;
use std::time::SystemTime;

use keymat::cert::Timestamp;
use keymat::{Credential, PublicFileError, read_public_key};
use safefs::{Encoding, Input, Limit};

use crate::lines::count_keys;
use crate::report::Report;
use crate::{Kind, rewrite};

pub(crate) fn check(path: &Path, now: SystemTime, report: &mut Report) {
    let line = match read_public_key(path) {
        Ok(line) => line,
        Err(error) => {
            add_read_error(path, error, report);
            return;
        }
    };

    if count_keys(line.comment.as_bytes()) > 0 {
        let problem = "two keys have run together in it, so OpenSSH misses the second";
        report.add(path, Kind::Ignored, problem, "give each key its own file");
    } else if let Err(error) = check_format(path, report) {
        report.add_file_error(&error);
    }

    match line.credential {
        Credential::Certificate(certificate) => {
            let end = certificate.validity().end;
            if end <= Timestamp::from(now) {
                let problem = format!("the certificate expired at {end}");
                let remedy = "have the CA sign a new one, or delete it";
                report.add(path, Kind::Expired, problem, remedy);
            }
        }
        Credential::Key(key) => {
            // A weak key is reported only once, and at its private half if that is here.
            let has_private_key = path.with_extension("").is_file();
            if !has_private_key {
                report.check_strength(path, &key);
            }
        }
    }
}

/// Reports a file that keymat can read and ssh cannot.
fn check_format(path: &Path, report: &mut Report) -> Result<(), safefs::Error> {
    let text = Input::open(path, Limit::KEY_FILE)?.read_text()?;

    let problem = if text.encoding() != Encoding::Plain {
        format!("OpenSSH cannot load it, because it is {}", text.encoding())
    } else if text.as_bytes().trim_ascii_start().starts_with(b"----") {
        "OpenSSH cannot load a public key in this format".to_owned()
    } else {
        return Ok(());
    };

    report.add_with(path, Kind::Ignored, problem, &rewrite::in_place(path));
    Ok(())
}

fn add_read_error(path: &Path, error: PublicFileError, report: &mut Report) {
    match error {
        PublicFileError::File(error) => report.add_file_error(&error),
        PublicFileError::Key { error, .. } => report.add_key_error(path, &error),
        PublicFileError::Private(_) => {
            let problem = "this .pub file holds a private key";
            let remedy = "rename it; if it was ever shared, replace the key";
            report.add(path, Kind::Mismatch, problem, remedy);
        }
        // A list of keys may be named `.pub` too. That is wrong only beside a private key, whose
        // check reports it as a mismatch.
        _ => {}
    }
}
