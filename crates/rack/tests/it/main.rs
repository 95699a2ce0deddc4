//! The parsers, and the daemon's table. The commands are tested through the program.
#![cfg(test)]

mod dotenv;
mod repo;
mod table;
