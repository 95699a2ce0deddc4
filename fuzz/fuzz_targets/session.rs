//! Fuzzes the messages of a session after login.
//!
//! A message reads back as it is written.

#![no_main]

use qsh::session::Message;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    if let Ok(message) = Message::from_body(body) {
        assert_eq!(Message::from_body(&message.to_body().unwrap()), Ok(message));
    }
});
