//! How this crate reaches the user. It never touches the terminal itself.

use std::io;

use crate::Plaintext;

/// Talks to the user when a key needs its passphrase, or a plugin needs a PIN or a touch.
///
/// Control characters are escaped in all the text that it is given, so that is safe to print.
pub trait Ui: Send + Sync {
    /// Shows `question`, and reads an answer that must be treated as a secret.
    fn ask(&self, question: &str) -> io::Result<Plaintext>;

    /// Shows a message that needs no answer, such as a plugin's request for a touch.
    ///
    /// The same message is emitted as a `tracing` event, so a program that prints those can do
    /// nothing here.
    fn tell(&self, message: &str);
}

/// A [`Ui`] for programs that run unattended. It fails every question and drops every message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Silent;

impl Ui for Silent {
    fn ask(&self, _question: &str) -> io::Result<Plaintext> {
        Err(io::Error::other("there is no way to ask for it"))
    }

    fn tell(&self, _message: &str) {}
}
