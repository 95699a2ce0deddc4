//! `qsh-auth -Y`: ssh-keygen's interface to signatures, which is the one that git calls.
//!
//! The flags, the exit statuses and all that goes to stdout are ssh-keygen's. The messages on
//! stderr are our own.

mod flags;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use allowedsigners::{AllowedSigners, Decision, Request, VerifyTime, Zone};
use clap::Parser;
use console::{Failure, Output, Status};
use keymat::sshsig::{SignedBy, SshSig};
use keymat::{Credential, Input};
use safefs::Printable;

use self::flags::{Flags, Operation, Settings};
use super::files::{self, Destination, Message, SIGNATURE_LIMIT, STDIN, SignatureFile};
use crate::signing_key;

/// Whether the command line is for this module: it starts with a flag, and has `-Y`.
pub(crate) fn is_requested() -> bool {
    let mut words = std::env::args_os().skip(1).peekable();
    words.peek().is_some_and(|word| is_short_flags(word))
        && words.any(|word| is_short_flags(&word) && word.as_bytes().contains(&b'Y'))
}

/// Parses the command line, and does what it says.
pub(crate) fn run() -> Result<Status, Failure> {
    let flags = match Flags::try_parse() {
        Ok(flags) => flags,
        Err(error) => {
            // If this cannot be printed, there is nowhere left to say so.
            let _ = error.print();
            return Ok(if error.use_stderr() {
                USAGE
            } else {
                Status::YES
            });
        }
    };

    let mut output = Output::new();
    let result = flags.run(&mut output);
    output.finish().map_err(|failure| failure.status(FAILED))?;

    match result {
        Ok(()) => Ok(Status::YES),
        // ssh-keygen has one status for bad input and for a refusal.
        Err(failure) if failure.status == Status::TROUBLE => Err(failure.status(FAILED)),
        Err(failure) => Err(failure),
    }
}

impl Flags {
    fn run(&self, output: &mut Output) -> Result<(), Failure> {
        match self.operation {
            Operation::Sign => self.sign(output),
            Operation::Verify | Operation::CheckNovalidate => self.verify(output),
            Operation::FindPrincipals => self.find_principals(output),
            Operation::MatchPrincipals => self.match_principals(output),
        }
    }

    fn sign(&self, output: &mut Output) -> Result<(), Failure> {
        let namespace = self.namespace()?;
        let key_path = self.key_path()?;
        let hash = self.settings()?.hash;

        let paths: Vec<&Path> = match self.operands.as_slice() {
            [] => vec![Path::new(STDIN)],
            operands => operands.iter().map(Path::new).collect(),
        };
        if paths.len() > 1 && paths.contains(&Path::new(STDIN)) {
            return Err(Failure::new(
                "files and standard input cannot be signed together",
            ));
        }
        if self
            .passphrase
            .as_ref()
            .is_some_and(|text| !text.is_empty())
        {
            return Err(
                Failure::new("-P would show the passphrase to every local user")
                    .hint("use ssh-agent, SSH_ASKPASS, or `signature sign --passphrase-file`"),
            );
        }

        let key = if self.agent_only {
            signing_key::open_in_agent(key_path)?
        } else {
            signing_key::open(key_path, None)?
        };

        for path in paths {
            let message = Message::open(path)?;
            if path == STDIN {
                self.say(format_args!("Signing data on standard input"));
                output.bytes(message.sign(&key, namespace, hash)?.to_string().as_bytes());
                continue;
            }

            self.say(format_args!("Signing file {}", Printable::path(path)));
            let destination = Destination::claim(
                files::signature_path(path),
                false,
                "remove it to sign again",
            )?;
            destination.write(&message.sign(&key, namespace, hash)?)?;

            let written = Printable::path(&destination.path);
            self.say(format_args!("Write signature to {written}"));
        }
        Ok(())
    }

    fn verify(&self, output: &mut Output) -> Result<(), Failure> {
        let namespace = self.namespace()?;
        let signature_path = self.signature_path()?;
        let expected = match self.operation {
            Operation::Verify => Some(ExpectedSigner {
                signers: self.signers_path()?,
                principal: self.principal()?,
            }),
            _ => None,
        };

        let result = self.check(signature_path, namespace, expected);
        if !self.quiet {
            match &result {
                Ok((signature, _)) => output.raw_line(&self.good_line(signature, expected)),
                Err(_) => output.line("Could not verify signature."),
            }
        }

        let (signature, settings) = result?;
        if settings.print_key {
            output.line(signature.credential());
        }
        Ok(())
    }

    /// Checks the signature on stdin, and then the signer if one is expected.
    fn check(
        &self,
        signature_path: &Path,
        namespace: &[u8],
        expected: Option<ExpectedSigner<'_>>,
    ) -> Result<(SshSig, Settings), Failure> {
        let settings = self.settings()?;
        let signature = read_signature(signature_path)?;

        let digest = Message::open(Path::new(STDIN))?.digest(signature.hash())?;
        let signed_by = signature.identify_digest(namespace, &digest)?;
        if let Some(expected) = expected {
            self.check_signer(signed_by, expected, settings.time)?;
        }
        Ok((signature, settings))
    }

    fn check_signer(
        &self,
        signed_by: SignedBy<'_>,
        expected: ExpectedSigner<'_>,
        time: VerifyTime,
    ) -> Result<(), Failure> {
        let signers = AllowedSigners::load(expected.signers, Zone::system())?;

        let list;
        let mut request = Request::new(signed_by, time).principal(expected.principal);
        if let Some(path) = &self.revoked {
            list = files::read_revocations(path)?;
            request = request.revocations(&list, path);
        }

        let grant = match signers.decide(&request) {
            Decision::Allowed(grant) => grant,
            Decision::Denied(denial) => return Err(denial.into()),
            Decision::Revoked(revoked) => return Err(revoked.into()),
        };
        if let Some(warning) = grant.warning {
            console::warn(warning);
        }
        if self.verbosity > 0 {
            console::say(format_args!("{} allows the signer", grant.location));
        }
        Ok(())
    }

    /// The line from which git takes the signer and the fingerprint.
    fn good_line(&self, signature: &SshSig, expected: Option<ExpectedSigner<'_>>) -> Vec<u8> {
        let key = signature.credential().key();
        let suffix = match signature.credential() {
            Credential::Key(_) => "",
            Credential::Certificate(_) => "-CERT",
        };
        let fingerprint = key.fingerprint_with(self.fingerprint_hash.into());

        let mut line = [b"Good \"", signature.namespace(), b"\" signature"].concat();
        if let Some(expected) = expected {
            line.extend(b" for ");
            line.extend(expected.principal);
        }
        let key_type = key.algorithm().short_name();
        line.extend(format!(" with {key_type}{suffix} key {fingerprint}").bytes());
        line
    }

    fn find_principals(&self, output: &mut Output) -> Result<(), Failure> {
        let signature_path = self.signature_path()?;
        let signers_path = self.signers_path()?;
        let time = self.settings()?.time;

        let signature = read_signature(signature_path)?;
        let signers = AllowedSigners::load(signers_path, Zone::system())?;
        let names = signers
            .find_principals(&signature, time)
            .map_err(|denial| Failure::new(format_args!("{NO_MATCH} {denial}")))?;

        for name in names {
            output.raw_line(&name);
        }
        Ok(())
    }

    fn match_principals(&self, output: &mut Output) -> Result<(), Failure> {
        let signers_path = self.signers_path()?;
        let principal = self.principal()?;
        self.settings()
            .map_err(|failure| failure.status(MATCH_BAD_OPTION))?;

        let signers = AllowedSigners::load(signers_path, Zone::system())
            .map_err(|error| Failure::new(error).status(MATCH_UNREADABLE))?;
        let matching = signers
            .match_principals(principal)
            .map_err(|error| Failure::new(error).status(MATCH_BAD_LINE))?;
        if matching.is_empty() {
            return Err(Failure::new(NO_MATCH).status(MATCH_NONE));
        }

        for principals in matching {
            output.raw_line(&principals);
        }
        Ok(())
    }

    fn say(&self, text: std::fmt::Arguments<'_>) {
        if !self.quiet {
            console::say(text);
        }
    }
}

/// Who must have signed, and the file that must allow it.
#[derive(Clone, Copy)]
struct ExpectedSigner<'a> {
    signers: &'a Path,
    principal: &'a [u8],
}

fn is_short_flags(word: &OsStr) -> bool {
    matches!(word.as_bytes(), [b'-', first, ..] if *first != b'-')
}

/// Refuses a text that ssh-keygen cannot read, so that git's verdict is the same with either program.
fn read_signature(path: &Path) -> Result<SshSig, Failure> {
    let file = SignatureFile::read(&Input::open(path, SIGNATURE_LIMIT)?)?;

    if let Some(reason) = file.incompatibility {
        return Err(Failure::new(reason).hint("`qsh-auth signature verify` can read it"));
    }
    Ok(file.signature)
}

const NO_MATCH: &str = "No principal matched.";

const USAGE: Status = Status(1);
const FAILED: Status = Status(255);

// From `match-principals`, ssh-keygen exits with the low byte of its internal error number.
const MATCH_NONE: Status = Status(210);
const MATCH_UNREADABLE: Status = Status(232);
const MATCH_BAD_OPTION: Status = Status(246);
const MATCH_BAD_LINE: Status = Status(252);
