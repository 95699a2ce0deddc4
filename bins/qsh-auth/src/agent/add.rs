//! `qsh-auth agent add`: gives keys and their certificates to ssh-agent.

use std::num::NonZeroU32;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::Args;
use console::{Failure, Status};
use keymat::agent::{AddOptions, Agent, AgentError};
use keymat::{Credential, KeyFile, Limit, Passphrase, PrivateKey};
use safefs::Printable;

use super::{agent_failure, describe_identity, for_each_file};
use crate::common::{describe, open_input};
use crate::duration;
use crate::key::unlock;

/// Give private keys to ssh-agent, each with its certificate FILE-cert.pub, as ssh-add does
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsh-auth agent add
  qsh-auth agent add ~/.ssh/production --lifetime 1h --confirm")]
pub(crate) struct Add {
    /// The private keys; - is stdin [default: ssh's usual ones, such as ~/.ssh/id_ed25519]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Have the agent forget the keys after this time, such as 90s, 1h30m or 7d
    #[arg(long, value_name = "T", value_parser = parse_lifetime)]
    lifetime: Option<NonZeroU32>,
    /// Have the agent ask before each use, through its own SSH_ASKPASS program
    #[arg(long)]
    confirm: bool,
    /// Take the passphrase from the first line of this file
    #[arg(long, value_name = "F")]
    passphrase_file: Option<PathBuf>,
}

impl Add {
    pub(super) fn run(self, agent: &Agent) -> Result<Status, Failure> {
        // This also finds a dead agent before anyone has typed a passphrase.
        let held = agent.keys().map_err(agent_failure)?;

        let mut adder = Adder {
            agent,
            options: self.options(),
            held: held.iter().map(|key| key.credential().clone()).collect(),
            // The file may be a pipe, so it is read once for all the keys.
            given_passphrase: match &self.passphrase_file {
                Some(path) => Some(Passphrase::read(path)?),
                None => None,
            },
            last_passphrase: None,
        };
        Ok(for_each_file(&self.paths()?, |path| adder.add(path)))
    }

    fn paths(&self) -> Result<Vec<PathBuf>, Failure> {
        if !self.files.is_empty() {
            return Ok(self.files.clone());
        }

        let mut paths = KeyFile::default_paths(console::home()?);
        paths.retain(|path| safefs::exists(path));
        if paths.is_empty() {
            let failure = Failure::new("~/.ssh holds no key with a usual name, such as id_ed25519");
            return Err(failure.hint("name the key's file").status(Status::NO));
        }
        Ok(paths)
    }

    fn options(&self) -> AddOptions {
        let mut options = AddOptions::default();
        options.lifetime_seconds = self.lifetime;
        options.confirm = self.confirm;
        options.security_key_provider = console::path_variable("SSH_SK_PROVIDER");
        options
    }
}

fn parse_lifetime(text: &str) -> Result<NonZeroU32, &'static str> {
    // OpenSSH keeps the number in an `int`.
    let seconds = i32::try_from(duration::parse(text)?.as_secs())
        .map_err(|_| "a lifetime cannot exceed 68 years")?;

    NonZeroU32::new(seconds.cast_unsigned()).ok_or("a lifetime must be at least one second")
}

/// What is carried from one file to the next.
struct Adder<'a> {
    agent: &'a Agent,
    options: AddOptions,
    /// What the agent held at the start.
    held: Vec<Credential>,
    given_passphrase: Option<Passphrase>,
    /// The one that was typed last. Keys often share theirs, so it is tried before asking again.
    last_passphrase: Option<Passphrase>,
}

impl Adder<'_> {
    fn add(&mut self, path: &Path) -> Result<(), Failure> {
        let name = Printable::path(path);
        let mut key = self.load(path)?;
        if key.comment().is_empty() {
            key = key.with_comment(path.as_os_str().as_bytes());
        }

        self.agent
            .add(&key, &self.options)
            .map_err(|error| add_failure(path, error))?;
        let description = describe(key.public_key());
        console::say(format_args!(
            "{name}: added the {description}{}",
            self.terms()
        ));
        if key.public_key().is_weak() {
            console::warn(format_args!(
                "{name} is too weak for qsh-auth to log in or sign with; make a new key"
            ));
        }

        let certificate_path = safefs::with_suffix(path, "-cert.pub");
        let mut certificate = None;
        if path != "-" && safefs::exists(&certificate_path) {
            certificate = Some(self.add_certificate(&key, &certificate_path)?);
        }

        self.warn_of_other_certificates(&key, certificate.as_ref());
        Ok(())
    }

    fn load(&mut self, path: &Path) -> Result<PrivateKey, Failure> {
        let input = open_input(path, Limit::KEY_FILE)?;
        let file = KeyFile::read(&input)?;
        safefs::check_private(&input)?;

        if let Some(passphrase) = &self.given_passphrase {
            return Ok(file.unlock(Some(passphrase))?);
        }
        // If this fails for another reason than the passphrase, the next attempt reports it.
        if let Ok(key) = file.unlock(self.last_passphrase.as_ref()) {
            return Ok(key);
        }

        let unlocked = unlock(&file, None)?;
        self.last_passphrase = unlocked.passphrase;
        Ok(unlocked.key)
    }

    fn add_certificate(&self, key: &PrivateKey, path: &Path) -> Result<Credential, Failure> {
        let name = Printable::path(path);
        let credential = keymat::read_public_key(path)?.credential;
        let Some(certificate) = credential.certificate() else {
            return Err(Failure::new(format_args!(
                "{name} holds a plain key, and not a certificate"
            )));
        };

        self.agent
            .add_certificate(key, certificate, &self.options)
            .map_err(|error| add_failure(path, error))?;
        let description = describe_identity(&credential);
        console::say(format_args!("{name}: added {description}{}", self.terms()));
        Ok(credential)
    }

    /// An older certificate signs with the same key, and the new limits do not apply to it.
    fn warn_of_other_certificates(&self, key: &PrivateKey, added: Option<&Credential>) {
        if self.options.lifetime_seconds.is_none() && !self.options.confirm {
            return;
        }

        let has_other = self.held.iter().any(|held| {
            held.certificate().is_some() && held.key() == key.public_key() && Some(held) != added
        });
        if has_other {
            console::warn(
                "ssh-agent holds another certificate for this key, which can sign without these \
                 limits; run `qsh-auth agent remove` on the key, and then add it again",
            );
        }
    }

    /// The limits in words, to end a sentence with.
    fn terms(&self) -> String {
        let mut terms = String::new();
        if let Some(seconds) = self.options.lifetime_seconds {
            terms += &format!(", for {seconds} seconds");
        }
        if self.options.confirm {
            terms += ", to be confirmed at each use";
        }
        terms
    }
}

fn add_failure(path: &Path, error: AgentError) -> Failure {
    let mut failure = agent_failure(error);
    failure.message = format!("cannot add {}: {}", Printable::path(path), failure.message);
    failure
}
