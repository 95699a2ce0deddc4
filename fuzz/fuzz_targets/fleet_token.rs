//! Join tokens and the names of hosts read back as they are written.

#![no_main]

use fleet::{Address, HostId, Token};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(token) = text.parse::<Token>() {
        assert_eq!(
            token.expose().parse::<Token>().unwrap().expose(),
            token.expose()
        );
    }
    if let Ok(address) = text.parse::<Address>() {
        assert!(address.host().name().parse::<HostId>().is_err());
        assert_eq!(address.to_string().parse(), Ok(address));
    }
    _ = text.parse::<fleet::host::Name>();
});
