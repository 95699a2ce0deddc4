//! Checks a `.pub` file, which holds a public key or a certificate.

use std::path::Path;
use std::time::SystemTime;

use keymat::cert::Timestamp;
use keymat::{Credential, PublicFileError, read_public_key};

use crate::Kind;
use crate::report::{Place, Report};

pub(crate) fn check(path: &Path, now: SystemTime, report: &mut Report) {
    let place = Place::file(path);
    let credential = match read_public_key(path) {
        Ok(line) => line.credential,
        Err(error) => {
            add_read_error(place, error, report);
            return;
        }
    };

    match credential {
        Credential::Certificate(certificate) => {
            let end = certificate.validity().end;
            if end <= Timestamp::from(now) {
                let problem = format!("the certificate expired at {end}");
                let remedy = "have the CA sign a new one, or delete it";
                report.add(place, Kind::Expired, problem, remedy);
            }
        }
        Credential::Key(key) => {
            // A weak key is reported only once, and at its private half if that is here.
            let has_private_key = path.with_extension("").is_file();
            if !has_private_key {
                report.check_strength(place, &key);
            }
        }
    }
}

fn add_read_error(place: Place<'_>, error: PublicFileError, report: &mut Report) {
    match error {
        PublicFileError::File(error) => report.add_file_error(&error),
        PublicFileError::Key { error, .. } => report.add_key_error(place, &error),
        PublicFileError::Private(_) => {
            let problem = "this .pub file holds a private key";
            let remedy = "rename it; if it was ever shared, replace the key";
            report.add(place, Kind::Mismatch, problem, remedy);
        }
        // A list of keys may be named `.pub` too. That is wrong only beside a private key, whose
        // check reports it as a mismatch.
        _ => {}
    }
}
