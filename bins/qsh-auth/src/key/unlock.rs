//! Gets the passphrase of a key from a file or from the user.

use std::cell::RefCell;
use std::path::Path;

use console::{Failure, PassphrasePrompt};
use keymat::private::{LoadError, Prompt, Question};
use keymat::{KeyFile, Passphrase, PrivateKey};

/// A private key, and the passphrase that it needed.
pub(crate) struct Unlocked {
    pub(crate) key: PrivateKey,
    pub(crate) passphrase: Option<Passphrase>,
}

/// Unlocks a key with the passphrase in `passphrase_file`, or else with one typed at the terminal.
pub(crate) fn unlock(file: &KeyFile, passphrase_file: Option<&Path>) -> Result<Unlocked, Failure> {
    if let Some(path) = passphrase_file
        && file.is_encrypted()
    {
        let passphrase = Some(Passphrase::read(path)?);
        let key = file.unlock(passphrase.as_ref())?;
        return Ok(Unlocked { key, passphrase });
    }

    // The user may get several tries. If the key opens, the last answer was the right one.
    let last_answer = RefCell::new(None);
    let result = file.unlock_with(&|question: Question<'_>| {
        let answer = PassphrasePrompt.ask(question)?;
        last_answer.replace(Some(answer.clone()));
        Ok(answer)
    });

    match result {
        Ok(key) => Ok(Unlocked {
            key,
            passphrase: last_answer.into_inner(),
        }),
        Err(error @ LoadError::Prompt { .. }) => {
            Err(Failure::new(error).hint("give it with --passphrase-file"))
        }
        Err(error) => Err(error.into()),
    }
}
