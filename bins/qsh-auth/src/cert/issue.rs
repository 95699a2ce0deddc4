//! `qsh-auth cert issue`: has a CA sign public keys.

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::cert::{CertificateBuilder, IssueError, Role, Timestamp};
use keymat::{Certificate, Comment, Credential, SigningKey, read_public_key};
use safefs::Printable;

use super::options::Options;
use super::show::{describe_validity, principal_list};
use super::validity::Validity;
use crate::common::read_one_key;
use crate::{serial, signing_key};

/// Sign a public key with a CA's key, and write KEY-cert.pub, as ssh-keygen -s does
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth cert issue alice.pub --ca ca --id alice@laptop --principal alice --valid 8h
  qsh-auth cert issue host.pub --ca ca.pub --id web1 --host --principal web1.example.org --valid 52w
  qsh-auth cert issue ci.pub --ca ca --id ci --principal deploy --valid 2027-01-01:2027-02-01 \\
      --serial 42 --clear --force-command /usr/local/bin/deploy --source-address 10.0.0.0/8

An earlier certificate is replaced. Any other file is left alone.")]
pub(crate) struct Issue {
    /// The public keys to certify
    #[arg(required = true, value_name = "KEY.pub")]
    keys: Vec<PathBuf>,
    /// The CA's private key, or its public key if ssh-agent holds the private one
    #[arg(long)]
    ca: PathBuf,
    /// A label for the certificate, which servers log and a KRL can revoke
    #[arg(long)]
    id: String,
    /// The user names that it may log in as, or with --host the names of the server
    #[arg(long, required = true, value_name = "NAME", num_args = 1.., value_delimiter = ',')]
    principal: Vec<String>,
    /// How long it is valid (1h, 52w), until when (2027-01-31), START:END, or forever
    ///
    /// A length is made of s, m (minutes), h, d and w, as in 1h30m. A date is 2027-01-31,
    /// 2027-01-31T18:00 or `YYYYMMDD[HHMM[SS]]`, in local time unless Z follows it. Without a time
    /// it means the start of that day. START and END are each a date, a length after + or -,
    /// now, always or forever, as in -5m:+1h.
    #[arg(long, value_name = "WHEN", allow_hyphen_values = true)]
    valid: Validity,
    /// Certify a server's host key, and not a user's key
    #[arg(long)]
    host: bool,
    /// The serial number, by which a KRL can revoke it; +N counts up from N for each key
    #[arg(long, value_name = "N", default_value = "0", value_parser = parse_numbering)]
    serial: Numbering,
    /// Write the certificate to this file, in place of KEY-cert.pub
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Take the CA's passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

/// A certificate that is ready to be signed.
struct Request {
    builder: CertificateBuilder,
    comment: Comment,
    destination: PathBuf,
}

impl Issue {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        self.check_no_key_among_principals()?;

        let now = Timestamp::from(SystemTime::now());
        let validity = self.valid.resolve(now);

        // All the keys are checked before a passphrase is asked for, or anything is written.
        let mut requests = Vec::new();
        for (index, path) in (0..).zip(&self.keys) {
            requests.push(self.prepare(path, self.serial.nth(index)?, validity.clone())?);
        }
        check_distinct(&requests)?;

        let authority = self.open_authority()?;
        for request in requests {
            let certificate = request.builder.sign(&authority)?;
            let earlier = certificate.save(&request.destination, request.comment)?;
            report(output, &request.destination, &certificate, earlier.as_ref());
        }

        self.warn_of_surprises(validity.end, now);
        Ok(Status::YES)
    }

    /// `--principal` takes all the words after it, and so would swallow a key that follows.
    fn check_no_key_among_principals(&self) -> Result<(), Failure> {
        let is_key_file = |name: &&String| name.ends_with(".pub") && Path::new(name).is_file();
        let Some(name) = self.principal.iter().find(is_key_file) else {
            return Ok(());
        };

        let name = Printable(name.as_bytes());
        let message = format!("the principal \"{name}\" is the name of a key's file");
        Err(Failure::new(message).hint("put the keys to certify before --principal"))
    }

    fn prepare(
        &self,
        path: &Path,
        serial: u64,
        validity: Range<Timestamp>,
    ) -> Result<Request, Failure> {
        let line = read_one_key(path)?;
        let Credential::Key(key) = line.credential else {
            let message = format!("{} is a certificate, not a key", Printable::path(path));
            return Err(Failure::new(message).hint("to renew it, give the key's own .pub file"));
        };

        let role = if self.host { Role::Host } else { Role::User };
        let mut builder = CertificateBuilder::new(role, key, &self.id, validity).serial(serial);
        for name in &self.principal {
            builder = builder.principal(name);
        }

        let builder = self.options.apply(builder, role)?;
        builder.check().map_err(explain)?;

        Ok(Request {
            builder,
            comment: line.comment,
            destination: self.destination(path)?,
        })
    }

    fn destination(&self, key: &Path) -> Result<PathBuf, Failure> {
        match &self.output {
            Some(path) if path == "-" => Err(Failure::new("--output needs the name of a file")),
            Some(path) => Ok(path.clone()),
            None if key.is_file() && !key.starts_with("/dev") => Ok(Certificate::path_for(key)),
            None => Err(Failure::new(format_args!(
                "{} is not a file that a certificate can be put beside",
                Printable::path(key)
            ))
            .hint("name the certificate's file with --output")),
        }
    }

    fn open_authority(&self) -> Result<SigningKey, Failure> {
        // A public key is judged first, or the complaint would be that no agent holds it. Any
        // error in reading it comes up again below. A pipe can be read only once.
        if self.ca.is_file()
            && let Ok(line) = read_public_key(&self.ca)
        {
            self.check_authority(&line.credential)?;
        }

        let authority = signing_key::open(&self.ca, self.passphrase_file.as_deref())?;
        self.check_authority(authority.credential())?;
        Ok(authority)
    }

    fn check_authority(&self, credential: &Credential) -> Result<(), Failure> {
        match credential {
            Credential::Certificate(_) => Err(Failure::new(format_args!(
                "{} is a certificate, and a certificate cannot be a CA",
                Printable::path(&self.ca)
            ))),
            Credential::Key(key) if key.is_weak() => {
                Err(IssueError::WeakAuthority(key.bits()).into())
            }
            Credential::Key(_) => Ok(()),
        }
    }

    fn warn_of_surprises(&self, end: Timestamp, now: Timestamp) {
        if end <= now {
            console::warn(format_args!("the certificate already expired at {end}"));
        }
        if self.principal.iter().any(|name| name.contains(['*', '?'])) {
            console::warn(
                "older versions of ssh, such as 9.2, match no host to a principal with a wildcard",
            );
        }
    }
}

fn check_distinct(requests: &[Request]) -> Result<(), Failure> {
    let mut destinations = HashSet::new();
    for request in requests {
        if !destinations.insert(&request.destination) {
            return Err(Failure::new(format_args!(
                "two certificates would be written to {}",
                Printable::path(&request.destination)
            )));
        }
    }
    Ok(())
}

fn explain(error: IssueError) -> Failure {
    match error {
        IssueError::OptionName(_) => Failure::new(error)
            .hint("OpenSSH's own options have flags, such as --no-pty and --force-command"),
        _ => error.into(),
    }
}

fn report(
    output: &mut Output,
    path: &Path,
    certificate: &Certificate,
    earlier: Option<&Certificate>,
) {
    let path = Printable::path(path);
    let verb = if earlier.is_some() {
        "replaced"
    } else {
        "wrote"
    };
    output.line(format_args!(
        "{verb} {path}: a {} certificate for {}, valid {}",
        certificate.role(),
        principal_list(certificate),
        describe_validity(&certificate.validity())
    ));

    if let Some(earlier) = earlier
        && !is_renewal(certificate, earlier)
    {
        console::warn(format_args!(
            "{path} held a {} certificate for the key {} from the CA {} before",
            earlier.role(),
            earlier.key().fingerprint(),
            earlier.authority().fingerprint()
        ));
    }
}

fn is_renewal(new: &Certificate, earlier: &Certificate) -> bool {
    new.key() == earlier.key()
        && new.authority() == earlier.authority()
        && new.role() == earlier.role()
}

/// The value of `--serial`.
#[derive(Clone, Copy)]
enum Numbering {
    Same(u64),
    CountingFrom(u64),
}

impl Numbering {
    fn nth(self, index: u64) -> Result<u64, Failure> {
        match self {
            Self::Same(serial) => Ok(serial),
            Self::CountingFrom(first) => first
                .checked_add(index)
                .ok_or_else(|| Failure::new("the serial numbers would not fit in 64 bits")),
        }
    }
}

fn parse_numbering(text: &str) -> Result<Numbering, &'static str> {
    match text.strip_prefix('+') {
        Some(first) => serial::parse(first).map(Numbering::CountingFrom),
        None => serial::parse(text).map(Numbering::Same),
    }
}
