#![doc = include_str!("../README.md")]

mod askpass;
mod failure;
mod log;
mod manual;
mod output;
mod progress;
mod prompt;
mod stream;
mod terminal;

use std::path::PathBuf;

pub use failure::{Failure, Status, conclude};
pub use log::{Verbosity, log_to_stderr};
pub use manual::Manual;
pub use output::{Output, say, warn};
pub use progress::Progress;
pub use prompt::{PassphrasePrompt, ask_secret, confirm, should_ask};
pub use stream::Stream;
pub use terminal::{RawMode, restore_terminal, window_size};

/// The user's home folder, from `HOME`. It is an error if that is unset or empty.
pub fn home() -> Result<PathBuf, Failure> {
    path_variable("HOME").ok_or_else(|| Failure::new("HOME is not set"))
}

/// The path in the environment variable `name`, or `None` if that is unset or empty.
pub fn path_variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}
