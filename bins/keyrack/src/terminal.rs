//! Puts the libraries' prompts to the user.

use std::io;

use vault::{Plaintext, Ui};

/// The user at the controlling terminal.
pub(crate) struct Terminal;

impl Ui for Terminal {
    fn ask(&self, question: &str) -> io::Result<Plaintext> {
        match console::ask_secret(question) {
            // Ctrl-C exits from here, because an error could not get out of a plugin's exchange
            // with age. That is safe: no file is half written while a prompt is open.
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {
                std::process::exit(INTERRUPTED)
            }
            answer => answer,
        }
    }

    /// Does nothing. Each message is a `tracing` event too, and `main` sends those to stderr.
    fn tell(&self, _message: &str) {}
}

/// The status that a shell reports for a command that SIGINT ended.
const INTERRUPTED: i32 = 130;
