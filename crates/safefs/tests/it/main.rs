//! Reading, writing and checking files.
#![cfg(test)]

mod attributes;
mod mixed;
mod read;
mod remedies;
mod write;
