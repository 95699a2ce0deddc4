//! `qsh-auth cert show`: says what a certificate allows, and whether it is valid now.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::cert::{CertificateError, CertificateOption, Role, Timestamp};
use keymat::{Certificate, VerifyError};
use safefs::Printable;
use serde_json::{Value, json};

use crate::common::{describe, read_keys};

/// Say what a certificate allows, and whether it is valid now
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth cert show ~/.ssh/id_ed25519-cert.pub
  ssh-add -L | qsh-auth cert show - --json

The exit status is 0 if the certificate is valid now, and 1 if it is not. This does not say whether
a server trusts its CA, or has revoked it; for that, see `authorized-keys check` and `krl check`.")]
pub(crate) struct Show {
    /// A file with one or more certificates; - is stdin
    file: PathBuf,
    /// Print a JSON object for each certificate
    #[arg(long)]
    json: bool,
}

impl Show {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let listed = read_keys(&self.file)?;
        let certificates: Vec<_> = listed
            .iter()
            .filter_map(|listed| listed.key.credential.certificate())
            .collect();
        if certificates.is_empty() {
            return Err(no_certificate(&self.file));
        }

        let now = SystemTime::now();
        let mut are_all_valid = true;
        for (index, certificate) in certificates.into_iter().enumerate() {
            let defect = certificate.defect(now);
            are_all_valid &= defect.is_none();

            if self.json {
                output.json(&to_json(certificate, defect.as_ref()));
                continue;
            }
            if index > 0 {
                output.line("");
            }
            print(output, certificate, defect.as_ref());
        }

        Ok(Status::of(are_all_valid))
    }
}

fn no_certificate(path: &Path) -> Failure {
    let failure = Failure::new(format_args!(
        "{} holds a plain key, and no certificate",
        Printable::path(path)
    ));

    let usual = Certificate::path_for(path);
    if safefs::exists(&usual) {
        return failure.hint(format_args!("try {}", Printable::path(&usual)));
    }
    failure
}

fn print(output: &mut Output, certificate: &Certificate, defect: Option<&CertificateError>) {
    let authority = describe(certificate.authority());
    let algorithm = certificate.signature().algorithm_name();

    field(
        output,
        "type",
        format_args!("{} certificate", certificate.role()),
    );
    field(output, "key", describe(certificate.key()));
    field(
        output,
        "CA",
        format_args!("{authority}, signing with {algorithm}"),
    );
    field(output, "ID", Printable(certificate.key_id()));
    field(output, "serial", certificate.serial());
    field(output, "principals", principal_list(certificate));
    field(output, "valid", describe_validity(&certificate.validity()));

    for option in certificate.critical_options() {
        field(output, "restricted", option);
    }
    for extension in certificate.extensions() {
        field(output, "extension", extension);
    }
    if certificate.role() == Role::User && certificate.extensions().is_empty() {
        field(
            output,
            "extension",
            "none, so no terminal and no forwarding",
        );
    }

    match defect {
        None => field(output, "status", "valid now"),
        Some(defect) => field(output, "status", format_args!("invalid: {defect}")),
    }
    if defect.is_some_and(is_accepted_elsewhere) {
        console::warn("some versions of OpenSSH accept this certificate all the same");
    }
}

fn field(output: &mut Output, label: &str, value: impl Display) {
    output.line(format_args!("{:12}{value}", format!("{label}:")));
}

/// Whether we are stricter than OpenSSH here, so that "invalid" must not be taken for "harmless".
fn is_accepted_elsewhere(defect: &CertificateError) -> bool {
    matches!(
        defect,
        CertificateError::NoPrincipals
            | CertificateError::WeakKey(_)
            | CertificateError::Signature(VerifyError::WeakKey(_) | VerifyError::Sha1)
    )
}

pub(super) fn principal_list(certificate: &Certificate) -> String {
    let names: Vec<_> = certificate
        .principals()
        .map(|name| Printable(name).to_string())
        .collect();

    if names.is_empty() {
        return "none, which older versions of OpenSSH take to mean any name".to_owned();
    }
    names.join(", ")
}

pub(super) fn describe_validity(validity: &Range<Timestamp>) -> String {
    match (validity.start, validity.end) {
        (Timestamp(0), Timestamp::FOREVER) => "forever".to_owned(),
        (Timestamp(0), end) => format!("until {end}"),
        (start, Timestamp::FOREVER) => format!("from {start}, forever"),
        (start, end) => format!("from {start} to {end}"),
    }
}

fn to_json(certificate: &Certificate, defect: Option<&CertificateError>) -> Value {
    let validity = certificate.validity();
    let principals: Vec<_> = certificate
        .principals()
        .map(String::from_utf8_lossy)
        .collect();

    json!({
        "role": certificate.role().to_string(),
        "key_type": certificate.key().algorithm().name(),
        "fingerprint": certificate.key().fingerprint().to_string(),
        "ca_type": certificate.authority().algorithm().name(),
        "ca_fingerprint": certificate.authority().fingerprint().to_string(),
        "signature_algorithm": certificate.signature().algorithm_name(),
        "id": String::from_utf8_lossy(certificate.key_id()),
        "serial": certificate.serial(),
        "principals": principals,
        "valid_after": validity.start.to_string(),
        "valid_before": validity.end.to_string(),
        "critical_options": options_json(certificate.critical_options()),
        "extensions": options_json(certificate.extensions()),
        "valid": defect.is_none(),
        "reason": defect.map(CertificateError::to_string),
    })
}

/// A list and not an object, because a name may be repeated.
fn options_json(options: &[CertificateOption]) -> Value {
    options
        .iter()
        .map(|option| {
            json!({
                "name": String::from_utf8_lossy(option.name()),
                "value": option.value().map(String::from_utf8_lossy),
            })
        })
        .collect()
}
