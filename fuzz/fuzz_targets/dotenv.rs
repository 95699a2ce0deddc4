//! Fuzzes `.env` files.
//!
//! Each value that is read from one reads back the same from its `export` line.

#![no_main]

use std::path::Path;

use rack::{dotenv, shell};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let path = Path::new(".env");
    let Ok(variables) = dotenv::parse(text, path) else {
        return;
    };

    for (name, value) in variables {
        let Ok(line) = shell::export(&name, &value) else {
            continue;
        };
        // CRLF in a file is read as LF, so a value that has one cannot come back.
        if value.expose().windows(2).any(|pair| pair == b"\r\n") {
            continue;
        }

        assert_eq!(dotenv::parse(line.expose(), path).unwrap(), [(name, value)]);
    }
});
