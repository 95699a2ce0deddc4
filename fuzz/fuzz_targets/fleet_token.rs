//! Fuzzes join tokens and the names of hosts.
//!
//! Each reads back as it is written, and no address can pass for a host's id.

#![no_main]

use fleet::{Address, HostId, Token};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(token) = text.parse::<Token>() {
        let read_back: Token = token.expose().parse().unwrap();
        assert_eq!(read_back.expose(), token.expose());
    }

    if let Ok(address) = text.parse::<Address>() {
        assert!(address.host().name().parse::<HostId>().is_err());
        assert_eq!(address.to_string().parse(), Ok(address));
    }

    // This may fail, as long as it does not panic.
    let _ = text.parse::<fleet::host::Name>();
});
