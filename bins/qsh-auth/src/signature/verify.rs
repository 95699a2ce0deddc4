//! `qsh-auth signature verify`: says who signed a file, or why the signature does not count.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use allowedsigners::{AllowedSigners, Decision, Request, VerifyTime, WrittenTime, Zone};
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use console::{Failure, Output, Status};
use keymat::sshsig::{CheckError, SshSig};
use keymat::{Credential, Location};
use safefs::Printable;

use super::files::{self, Message, SIGNATURE_LIMIT, STDIN, SignatureFile};
use crate::common::{Answer, describe, open_input, warn_of};

/// Say who signed a file, or why the signature does not count
#[derive(Args)]
#[command(after_help = "\
The first word is the verdict: good, bad (not a signature on this file in this namespace), denied
(no line allows the signer) or revoked. Only good gives the exit status 0.

Example:
  echo \"alice@example.org $(cat alice.pub)\" >> allowed_signers
  qsh-auth signature verify release.tar --signers allowed_signers --namespace file")]
pub(crate) struct Verify {
    /// The file that was signed, or - for stdin
    file: PathBuf,
    /// The signature [default: FILE.sig]
    #[arg(long, value_name = "S")]
    signature: Option<PathBuf>,
    /// An allowed_signers file, which has a name and a public key on each line
    #[arg(long, value_name = "F")]
    signers: PathBuf,
    /// What the signature must have been made for, such as "file"
    #[arg(long, value_name = "N", value_parser = NonEmptyStringValueParser::new())]
    namespace: String,
    /// Accept only this signer, and not everybody in the list
    #[arg(long, value_name = "NAME")]
    principal: Option<String>,
    /// Revoked keys: a KRL, or a list of public keys
    #[arg(long, value_name = "F")]
    revoked_keys: Option<PathBuf>,
    /// Judge as of `YYYYMMDD[HHMM[SS]]`, with Z after it for UTC [default: now]
    #[arg(long, value_name = "T", value_parser = parse_time)]
    time: Option<WrittenTime>,
    /// Print the verdict as JSON
    #[arg(long)]
    json: bool,
}

impl Verify {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let message = Message::open(&self.file)?;
        let signature = self.read_signature()?;
        let signers = self.read_signers()?;
        let revocations = match &self.revoked_keys {
            Some(path) => Some((files::read_revocations(path)?, path)),
            None => None,
        };

        let digest = message.digest(signature.hash())?;
        let outcome = signature
            .identify_digest(&self.namespace, &digest)
            .map(|signed_by| {
                let time = self.time.map_or(SystemTime::now().into(), VerifyTime::from);
                let mut request = Request::new(signed_by, time);
                if let Some(name) = &self.principal {
                    request = request.principal(name);
                }
                if let Some((list, path)) = &revocations {
                    request = request.revocations(list, path);
                }
                signers.decide(&request)
            });

        self.report(&outcome, signature.credential(), output);
        Ok(Status::of(matches!(outcome, Ok(Decision::Allowed(_)))))
    }

    fn read_signature(&self) -> Result<SshSig, Failure> {
        let path = match &self.signature {
            Some(path) => path.clone(),
            None if self.file.as_os_str() == STDIN => self.file.clone(),
            None => files::signature_path(&self.file),
        };
        if path.as_os_str() == STDIN && self.file.as_os_str() == STDIN {
            return Err(
                Failure::new("stdin cannot be both the file and its signature")
                    .hint("name the signature's file with --signature"),
            );
        }

        let file = SignatureFile::read(&open_input(&path, SIGNATURE_LIMIT)?)?;
        warn_of(file.incompatibility);
        Ok(file.signature)
    }

    fn read_signers(&self) -> Result<AllowedSigners, Failure> {
        let signers = AllowedSigners::load(&self.signers, Zone::system())?;

        let warnings = signers.warnings();
        for warning in &warnings {
            console::warn(warning);
        }
        if let Some(summary) = warnings.summary() {
            console::warn(summary);
        }
        Ok(signers)
    }

    fn report(&self, outcome: &Outcome, credential: &Credential, output: &mut Output) {
        let answer = word(outcome, credential, &self.file, &self.signers);

        let names = match outcome {
            Ok(Decision::Allowed(grant)) => grant.principals.as_slice(),
            _ => &[],
        };
        let mut json = answer.to_json(credential.key());
        json["principals"] = names
            .iter()
            .map(|name| String::from_utf8_lossy(name))
            .collect();

        output.report(self.json, &json, [answer]);
    }
}

/// The decision on the signer, unless the signature itself fails.
type Outcome = Result<Decision, CheckError>;

fn word<'a>(
    outcome: &'a Outcome,
    credential: &Credential,
    message: &'a Path,
    signers: &'a Path,
) -> Answer<'a> {
    let signer = match credential {
        Credential::Key(key) => format!("the {}", describe(key)),
        Credential::Certificate(certificate) => format!(
            "the {}, in the certificate \"{}\"",
            describe(certificate.key()),
            Printable::excerpt(certificate.key_id())
        ),
    };

    match outcome {
        Ok(Decision::Allowed(grant)) => {
            let names = grant.principals.join(&b", "[..]);
            Answer {
                word: "good",
                reason: format!("signed by {} with {signer}", Printable(&names)),
                file: Some(signers),
                line: Some(grant.location.line()),
            }
        }
        Ok(Decision::Denied(denial)) => Answer {
            word: "denied",
            reason: format!("signed with {signer}, but {}", denial.reason),
            file: Some(signers),
            line: denial.location.as_ref().map(Location::line),
        },
        Ok(Decision::Revoked(revoked)) => Answer {
            word: "revoked",
            reason: format!("signed with {signer}, but {} is revoked", revoked.subject),
            file: Some(&revoked.path),
            line: revoked.line,
        },
        Err(error) => Answer {
            word: "bad",
            reason: error.to_string(),
            file: Some(message),
            line: None,
        },
    }
}

pub(super) fn parse_time(text: &str) -> Result<WrittenTime, &'static str> {
    WrittenTime::parse(text.as_bytes())
        .ok_or("a time is YYYYMMDD or YYYYMMDDHHMM[SS], with Z after it for UTC")
}
