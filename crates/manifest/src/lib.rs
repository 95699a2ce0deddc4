#![doc = include_str!("../README.md")]

pub mod bottle;
mod error;
mod keyword;
pub mod lace;
mod suggestion;
mod tree;

pub use error::Error;
pub use suggestion::suggestion;

/// The size of the largest manifest that is parsed.
pub const LIMIT: safefs::Limit = safefs::Limit::mebibytes(4);
