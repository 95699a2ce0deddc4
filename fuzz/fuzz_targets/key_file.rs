//! Fuzzes private key files.
//!
//! Any key that loads makes signatures that its public key verifies, and is still the same key
//! after conversion to OpenSSH's format.

#![no_main]

use keymat::{KeyFile, Signer};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // An encrypted key is only parsed, because its key derivation is slow by design.
    let Ok(key) = KeyFile::parse(bytes, "file").and_then(|file| file.unlock(None)) else {
        return;
    };

    if let Ok(signature) = key.sign(b"message") {
        key.public_key().verify(b"message", &signature).unwrap();
    }

    let converted = key.to_openssh(None).unwrap();
    let file = KeyFile::parse(&converted, "file").unwrap();
    let read_back = file.unlock(None).unwrap();
    assert_eq!(read_back.public_line(), key.public_line());
});
