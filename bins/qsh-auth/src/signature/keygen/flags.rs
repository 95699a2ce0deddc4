//! The flags of `ssh-keygen -Y`, and which of them each operation needs.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use allowedsigners::{VerifyTime, Zone};
use clap::{ArgAction, Parser, ValueEnum};
use console::Failure;
use keymat::HashAlgorithm;
use keymat::cert::Timestamp;
use keymat::sshsig::MessageHash;
use safefs::Printable;

use super::USAGE;
use crate::signature::verify::parse_time;

/// Sign and verify with ssh-keygen's flags. `qsh-auth signature` is easier by hand
#[derive(Parser)]
#[command(
    args_override_self = true,
    disable_help_flag = true,
    override_usage = "\
qsh-auth -Y sign -f KEY -n NAMESPACE [-U] [FILE]...
       qsh-auth -Y verify -f SIGNERS -I PRINCIPAL -n NAMESPACE -s SIGNATURE [-r REVOKED] < FILE
       qsh-auth -Y check-novalidate -n NAMESPACE -s SIGNATURE < FILE
       qsh-auth -Y find-principals -f SIGNERS -s SIGNATURE
       qsh-auth -Y match-principals -f SIGNERS -I PRINCIPAL",
    after_help = "\
Example:
  git config gpg.format ssh
  git config gpg.ssh.program qsh-auth"
)]
pub(super) struct Flags {
    /// What to do
    #[arg(short = 'Y')]
    pub(super) operation: Operation,
    /// The key to sign with, or else the allowed_signers file
    #[arg(short = 'f', allow_hyphen_values = true)]
    file: Option<PathBuf>,
    /// What the signature is for, such as "git" or "file"
    #[arg(short = 'n', allow_hyphen_values = true)]
    namespace: Option<OsString>,
    /// The signer's name
    #[arg(short = 'I', allow_hyphen_values = true)]
    principal: Option<OsString>,
    /// The signature's file
    #[arg(short = 's', allow_hyphen_values = true)]
    signature: Option<PathBuf>,
    /// Revoked keys: a KRL, or a list of public keys
    #[arg(short = 'r', allow_hyphen_values = true)]
    pub(super) revoked: Option<PathBuf>,
    /// `hashalg=sha256|sha512`, `verify-time=YYYYMMDD[HHMM[SS]][Z]` or `print-pubkey`
    #[arg(short = 'O', value_name = "OPTION")]
    options: Vec<String>,
    /// Sign only through ssh-agent
    #[arg(short = 'U')]
    pub(super) agent_only: bool,
    /// The hash of the fingerprint that is printed
    #[arg(
        short = 'E',
        value_name = "HASH",
        ignore_case = true,
        default_value = "sha256"
    )]
    pub(super) fingerprint_hash: FingerprintHash,
    /// Print no progress and no verdict
    #[arg(short = 'q')]
    pub(super) quiet: bool,
    /// Say which line allows the signer
    #[arg(short = 'v', action = ArgAction::Count)]
    pub(super) verbosity: u8,
    /// Print help
    // To ssh-keygen, -h means something else. It must not make a verification exit with 0.
    #[arg(long, action = ArgAction::Help)]
    help: (),
    // ssh-keygen's flag for a passphrase, which is known only so that it can be refused clearly.
    #[arg(short = 'P', hide = true, allow_hyphen_values = true)]
    pub(super) passphrase: Option<OsString>,
    /// The files to sign [default: stdin]
    // Some versions of git pass an empty word to the other operations, which ignore it.
    #[arg(value_name = "FILE")]
    pub(super) operands: Vec<OsString>,
}

#[derive(Clone, Copy, Eq, PartialEq, ValueEnum)]
pub(super) enum Operation {
    /// Sign each FILE into FILE.sig, or stdin to stdout
    Sign,
    /// Check the signature on stdin, and that the signer is allowed
    Verify,
    /// Check the signature on stdin, whoever made it
    CheckNovalidate,
    /// List the names that the signature's key may have
    FindPrincipals,
    /// List the lines' principals that match a name
    MatchPrincipals,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum FingerprintHash {
    Sha256,
    Md5,
}

impl From<FingerprintHash> for HashAlgorithm {
    fn from(hash: FingerprintHash) -> Self {
        match hash {
            FingerprintHash::Sha256 => Self::Sha256,
            FingerprintHash::Md5 => Self::Md5,
        }
    }
}

impl Flags {
    /// Reads the `-O` options, and refuses those that mean nothing to the operation.
    pub(super) fn settings(&self) -> Result<Settings, Failure> {
        use Operation::{CheckNovalidate, FindPrincipals, Sign, Verify};

        let mut settings = Settings {
            hash: MessageHash::default(),
            time: SystemTime::now().into(),
            print_key: false,
        };

        for option in &self.options {
            let (name, value) = match option.split_once('=') {
                Some((name, value)) => (name, Some(value)),
                None => (option.as_str(), None),
            };

            match (name.to_ascii_lowercase().as_str(), value, self.operation) {
                ("hashalg", Some(name), Sign) => settings.hash = name.parse()?,
                ("verify-time", Some(text), Verify | CheckNovalidate | FindPrincipals) => {
                    settings.time = parse_verify_time(text)?;
                }
                ("print-pubkey", None, Verify | CheckNovalidate) => settings.print_key = true,
                _ => {
                    let option = Printable::excerpt(option.as_bytes());
                    return Err(Failure::new(format_args!(
                        "-O {option} is not an option of this operation"
                    )));
                }
            }
        }
        Ok(settings)
    }

    pub(super) fn namespace(&self) -> Result<&[u8], Failure> {
        let given = self.namespace.as_ref().filter(|name| !name.is_empty());
        Ok(required(&given, "a namespace with -n")?.as_bytes())
    }

    pub(super) fn principal(&self) -> Result<&[u8], Failure> {
        Ok(required(&self.principal, "the signer's name with -I")?.as_bytes())
    }

    pub(super) fn signature_path(&self) -> Result<&Path, Failure> {
        Ok(required(&self.signature, "the signature with -s")?)
    }

    pub(super) fn signers_path(&self) -> Result<&Path, Failure> {
        Ok(required(&self.file, "the allowed_signers file with -f")?)
    }

    pub(super) fn key_path(&self) -> Result<&Path, Failure> {
        Ok(required(&self.file, "the key with -f")?)
    }
}

/// What the `-O` options set.
pub(super) struct Settings {
    pub(super) hash: MessageHash,
    pub(super) time: VerifyTime,
    pub(super) print_key: bool,
}

fn required<'a, T>(value: &'a Option<T>, what: &str) -> Result<&'a T, Failure> {
    value
        .as_ref()
        .ok_or_else(|| Failure::new(format_args!("too few arguments: give {what}")).status(USAGE))
}

fn parse_verify_time(text: &str) -> Result<VerifyTime, Failure> {
    let invalid = |reason| Failure::new(format_args!("invalid verify-time: {reason}"));
    let time = parse_time(text).map_err(invalid)?;

    // ssh-keygen uses 0 for "not given", and so refuses it as a value.
    if time.readings(&Zone::system()).contains(&Timestamp(0)) {
        return Err(invalid("it must be after the start of 1970"));
    }
    Ok(time.into())
}
