//! Asks for the passphrase with which a key is to be encrypted.

use std::io;

use console::Failure;
use keymat::Passphrase;

/// Asks for a passphrase twice, since a slip would lock the user out. The answer may be empty.
pub(super) fn ask(question: &str) -> Result<Passphrase, Failure> {
    let first = console::ask_secret(question).map_err(unanswered)?;
    let second = console::ask_secret("Enter it again: ").map_err(unanswered)?;

    if first != second {
        return Err(Failure::new("the passphrases differ"));
    }
    Ok(first.into())
}

fn unanswered(error: io::Error) -> Failure {
    Failure::new(format_args!("no passphrase: {error}"))
}
