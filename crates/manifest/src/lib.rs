#![doc = include_str!("../README.md")]

pub mod bottle;
mod conversions;
mod error;
mod keyword;
pub mod lace;
mod suggestion;
mod tree;

pub use error::{Error, ParseError};
pub use safefs::{Limit, TextError};
pub use serde_json;
pub use suggestion::suggestion;

/// The size of the largest manifest that is parsed.
pub const LIMIT: Limit = Limit::mebibytes(4);
