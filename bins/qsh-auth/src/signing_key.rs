//! Finds the key that a command is told to sign with, in ssh-agent or in a file.

use std::io;
use std::path::Path;

use console::{Failure, PassphrasePrompt};
use keymat::agent::Agent;
use keymat::private::{LoadError, Prompt, Question};
use keymat::{Passphrase, SigningKey, SigningKeyError};
use safefs::Printable;

/// Opens a private key, or a public one whose key is in the agent or in the file beside it.
///
/// A passphrase comes from `passphrase_file`, or else from the user.
pub(crate) fn open(path: &Path, passphrase_file: Option<&Path>) -> Result<SigningKey, Failure> {
    let prompt = |question: Question<'_>| match passphrase_file {
        None => PassphrasePrompt.ask(question),
        Some(file) if question.retry => Err(io::Error::other(format!(
            "{} holds a wrong passphrase",
            Printable::path(file)
        ))),
        Some(file) => Passphrase::read(file).map_err(io::Error::other),
    };

    SigningKey::open(path, agent().as_ref(), &prompt).map_err(|error| match error {
        SigningKeyError::Private(LoadError::Prompt { .. }) if passphrase_file.is_none() => {
            Failure::new(error)
                .hint("add the key to ssh-agent, or set SSH_ASKPASS to a program that asks for it")
        }
        _ => explain(error),
    })
}

/// Opens a key that the agent must hold.
pub(crate) fn open_in_agent(path: &Path) -> Result<SigningKey, Failure> {
    SigningKey::in_agent(path, agent().as_ref()).map_err(explain)
}

fn agent() -> Option<Agent> {
    Agent::locate(std::env::var_os("SSH_AUTH_SOCK"))
}

fn explain(error: SigningKeyError) -> Failure {
    match error {
        SigningKeyError::NoAgent(_) | SigningKeyError::NotInAgent(_) => {
            Failure::new(error).hint("add the key to a running ssh-agent, or name its private key")
        }
        _ => error.into(),
    }
}
