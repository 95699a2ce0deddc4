#![doc = include_str!("../README.md")]

pub mod bottle;
mod error;
pub mod lace;
mod tree;

pub use error::{Error, suggestion};

/// The most that a manifest may hold.
pub const LIMIT: safefs::Limit = safefs::Limit::mebibytes(4);
