//! The parsers, the errors and the daemon's table. The commands are tested through the program.
#![cfg(test)]

mod dotenv;
mod errors;
mod repo;
mod table;
