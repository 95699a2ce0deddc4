//! Passes the messages and questions of an age plugin on to the user.
//!
//! A plugin is a separate program, so its text is escaped before anyone prints it.

use std::sync::Arc;

use age::secrecy::{ExposeSecret, SecretString};
use safefs::Printable;

use crate::Ui;

/// Answers a plugin's requests through a [`Ui`].
#[derive(Clone)]
pub(crate) struct PluginCallbacks {
    ui: Arc<dyn Ui>,
}

impl PluginCallbacks {
    pub(crate) fn new(ui: &Arc<dyn Ui>) -> Self {
        Self { ui: Arc::clone(ui) }
    }
}

impl age::Callbacks for PluginCallbacks {
    fn display_message(&self, message: &str) {
        let message = Printable(message.as_bytes()).to_string();
        tracing::info!("{message}");
        self.ui.tell(&message);
    }

    fn confirm(&self, message: &str, yes_label: &str, no_label: Option<&str>) -> Option<bool> {
        let no_label = no_label.unwrap_or("no");
        let question = format!("{message} [y: {yes_label}, n: {no_label}]");

        let answer = self.request_public_string(&question)?;
        Some(answer.eq_ignore_ascii_case("y"))
    }

    fn request_public_string(&self, description: &str) -> Option<String> {
        // A `Ui` has only one way to ask, so a public answer is read like a secret one.
        let answer = self.request_passphrase(description)?;
        Some(answer.expose_secret().to_owned())
    }

    fn request_passphrase(&self, description: &str) -> Option<SecretString> {
        let question = format!("{} ", Printable(description.as_bytes()));

        // age can tell the plugin only that there is no answer, and not why.
        let answer = self.ui.ask(&question).ok()?;
        let answer = str::from_utf8(&answer).ok()?;
        Some(answer.into())
    }
}
