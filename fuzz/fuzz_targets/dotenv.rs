//! What is read from a `.env` file reads back the same from its export line.
#![no_main]

use rack::{dotenv, shell};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    for (name, value) in dotenv::parse(text, ".env".as_ref()).unwrap_or_default() {
        // A file's CRLF counts as LF, so that one sequence cannot come back.
        let line = shell::export(&name, &value)
            .ok()
            .filter(|_| !value.expose().windows(2).any(|pair| pair == b"\r\n"));
        if let Some(line) = line {
            assert_eq!(
                dotenv::parse(line.expose(), ".env".as_ref()).unwrap(),
                [(name, value)]
            );
        }
    }
});
