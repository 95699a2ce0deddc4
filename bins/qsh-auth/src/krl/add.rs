//! `qsh-auth krl add`: revokes keys and certificates.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::{ArgGroup, Args};
use console::{Failure, Output, Status};
use keymat::Credential;
use keymat::revocation::{Authority, EditError, Entry, Krl, ListError, LoadError};
use safefs::Printable;

use crate::common::{as_fingerprint, read_keys, read_one_key};
use crate::serial;

/// Revoke keys or certificates in a KRL, which is made if it does not exist
#[derive(Args)]
#[command(
    group = ArgGroup::new("revoked").args(["key", "serial", "id"]).required(true).multiple(true),
    group = ArgGroup::new("certificates").args(["serial", "id"]).requires("ca").multiple(true),
    after_help = "\
Examples:
  qsh-auth krl add revoked.krl --key lost.pub
  qsh-auth krl add revoked.krl --ca ca.pub --serial 42 --serial 100-199
  qsh-auth krl add revoked.krl --ca ca.pub --id alice@laptop

The list keeps all that it held. It takes effect where sshd's RevokedKeys, ssh's RevokedHostKeys or
`qsh-auth serve --revoked-keys` names it."
)]
pub(crate) struct Add {
    /// The key revocation list
    file: PathBuf,
    /// A file of public keys or certificates (- is stdin), or a key's SHA256 fingerprint
    ///
    /// A key is revoked with every certificate for it, and every certificate that it signed. A
    /// certificate is revoked by its serial number, or by its ID if it has none; its key is not.
    #[arg(long, value_name = "PUB")]
    key: Vec<PathBuf>,
    /// The public key of the CA that --serial and --id refer to
    #[arg(long, value_name = "PUB", requires = "certificates")]
    ca: Option<PathBuf>,
    /// The CA's certificate with this serial number, or all those from N to M
    #[arg(long, value_name = "N[-M]", value_parser = serial::parse_range)]
    serial: Vec<RangeInclusive<u64>>,
    /// All the CA's certificates with this ID, including any that are issued later
    #[arg(long)]
    id: Vec<OsString>,
}

impl Add {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let mut entries = Vec::new();
        for key in &self.key {
            entries.extend(key_entries(key)?);
        }
        if let Some(ca) = &self.ca {
            entries.extend(self.certificate_entries(&read_authority(ca)?)?);
        }

        let report = Krl::add_to_file(&self.file, &entries, SystemTime::now()).map_err(explain)?;

        let file = Printable::path(&self.file);
        for entry in &report.added {
            output.line(format_args!("{file}: revoked {entry}"));
        }
        for entry in &report.already_listed {
            output.line(format_args!("{file}: already revokes {entry}"));
        }
        Ok(Status::YES)
    }

    fn certificate_entries(&self, authority: &Authority) -> Result<Vec<Entry>, Failure> {
        let mut entries = Vec::new();
        for serials in &self.serial {
            entries.push(Entry::Serials {
                authority: authority.clone(),
                serials: serials.clone(),
            });
        }

        for id in &self.id {
            // This is most likely a variable that was not set.
            if id.is_empty() {
                return Err(Failure::new("--id is empty")
                    .hint("to revoke a certificate that has no ID, give its file to --key"));
            }
            entries.push(Entry::KeyId {
                authority: authority.clone(),
                key_id: id.as_encoded_bytes().to_vec(),
            });
        }

        Ok(entries)
    }
}

fn key_entries(argument: &Path) -> Result<Vec<Entry>, Failure> {
    if let Some(fingerprint) = as_fingerprint(argument) {
        return Ok(vec![Entry::Fingerprint(fingerprint)]);
    }

    // A KRL revokes a key everywhere, so hosts, options and markers before it make no difference.
    let mut entries = Vec::new();
    for listed in read_keys(argument)? {
        let credential = &listed.key.credential;
        if let Some(certificate) = credential.certificate() {
            console::say(format_args!(
                "note: {} is a certificate, so its key {} is not revoked with it",
                listed.location,
                certificate.key().fingerprint()
            ));
        }
        entries.push(Entry::from(credential));
    }

    Ok(entries)
}

fn read_authority(path: &Path) -> Result<Authority, Failure> {
    match read_one_key(path)?.credential {
        Credential::Key(key) => Ok(Authority::Key(key)),
        Credential::Certificate(_) => Err(Failure::new(format_args!(
            "{} is a certificate, and a certificate cannot be a CA",
            Printable::path(path)
        ))
        .hint("give the CA's own .pub file, or revoke this certificate with --key")),
    }
}

fn explain(error: EditError) -> Failure {
    match error {
        EditError::Load(LoadError::List {
            error: ListError::NotKrl,
            ..
        }) => Failure::new(error).hint(
            "it was left alone; if it is a plain list of keys, add it to a new KRL with --key",
        ),
        _ => error.into(),
    }
}
