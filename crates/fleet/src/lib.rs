#![doc = include_str!("../README.md")]

mod clock;
mod error;
pub mod host;
pub mod hub;
mod log;
mod names;
mod permissions;
pub mod protocol;
mod record;
mod sqlite;
mod stored_key;
mod text;
mod token;

pub use error::{ConfigError, Error};
pub use log::LogFn;
pub use names::{Address, HostId, NameError};
pub use record::{Cursor, Keys, Page, Purpose, Record, Seal, Trust};
pub use token::{Token, TokenError};

/// The former name of [`LogFn`], kept so that existing programs still compile.
#[deprecated(note = "renamed to `LogFn`")]
pub type Tell = LogFn;
