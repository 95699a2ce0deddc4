use std::io;
use std::sync::Arc;

use age::secrecy::SecretString;
use safefs::Printable;

use crate::Plaintext;

/// The user, as passphrases and plugins need them. All text is safe to print.
pub trait Ui: Send + Sync {
    /// Asks for a secret.
    fn ask(&self, question: &str) -> io::Result<Plaintext>;

    /// Shows a message, such as a plugin's request for a touch.
    fn tell(&self, message: &str);
}

/// A user who is not there.
#[derive(Clone, Copy, Debug)]
pub struct Silent;

impl Ui for Silent {
    fn ask(&self, _: &str) -> io::Result<Plaintext> {
        Err(io::Error::other("there is no way to ask for it"))
    }

    fn tell(&self, _: &str) {}
}

/// Puts a plugin's requests to the user.
#[derive(Clone)]
pub(crate) struct Callbacks(pub(crate) Arc<dyn Ui>);

impl Callbacks {
    fn text(&self, question: &str) -> Option<SecretString> {
        let answer = self
            .0
            .ask(&format!("{} ", Printable(question.as_bytes())))
            .ok()?;
        Some(str::from_utf8(&answer).ok()?.into())
    }
}

impl age::Callbacks for Callbacks {
    fn display_message(&self, message: &str) {
        self.0.tell(&Printable(message.as_bytes()).to_string());
    }

    fn confirm(&self, message: &str, yes: &str, no: Option<&str>) -> Option<bool> {
        let answer = self
            .request_public_string(&format!("{message} [y: {yes}, n: {}]", no.unwrap_or("no")))?;
        Some(answer.eq_ignore_ascii_case("y"))
    }

    fn request_public_string(&self, description: &str) -> Option<String> {
        self.text(description)
            .map(|text| age::secrecy::ExposeSecret::expose_secret(&text).to_owned())
    }

    fn request_passphrase(&self, description: &str) -> Option<SecretString> {
        self.text(description)
    }
}
