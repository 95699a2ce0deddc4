//! Whatever loads as a private key signs for its own public half, and survives conversion.
#![no_main]

use keymat::{KeyFile, Signer};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // An encrypted key is only parsed: its key derivation is slow by design.
    let Ok(key) = KeyFile::parse(bytes, "file").and_then(|file| file.unlock(None)) else {
        return;
    };
    if let Ok(signature) = key.sign(b"message") {
        key.public_key().verify(b"message", &signature).unwrap();
    }
    let again = KeyFile::parse(&key.to_openssh(None).unwrap(), "file")
        .unwrap()
        .unlock(None)
        .unwrap();
    assert_eq!(again.public_line(), key.public_line());
});
