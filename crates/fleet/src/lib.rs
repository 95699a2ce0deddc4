#![doc = include_str!("../README.md")]

mod error;
pub mod host;
pub mod hub;
mod names;
pub mod protocol;
mod record;
mod sqlite;
mod text;
mod token;

pub use error::Error;
pub use names::{Address, HostId, NameError};
pub use record::{Cursor, Keys, Page, Purpose, Record, Seal, Trust};
pub use token::{Token, TokenError};

/// Takes a line for the operator, which is safe to print.
pub type Tell = fn(std::fmt::Arguments<'_>);

/// Tells of a failure that repeats only when it first appears or changes.
#[derive(Debug, Default)]
struct Trouble(Option<String>);

impl Trouble {
    fn report(&mut self, tell: Tell, error: &Error) {
        let text = error.to_string();
        if self.0.as_ref() != Some(&text) {
            tell(format_args!("warning: {text}"));
        }
        self.0 = Some(text);
    }

    /// Whether there was any.
    fn clear(&mut self) -> bool {
        self.0.take().is_some()
    }
}

/// The time in milliseconds since 1970, as it is stored.
fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

fn milliseconds(span: std::time::Duration) -> i64 {
    span.as_millis().try_into().unwrap_or(i64::MAX)
}

fn time(milliseconds: i64) -> std::time::SystemTime {
    jiff::Timestamp::from_millisecond(milliseconds)
        .unwrap_or_default()
        .into()
}
