//! Reading, writing and checking files.
#![cfg(test)]

mod read;
mod write;
