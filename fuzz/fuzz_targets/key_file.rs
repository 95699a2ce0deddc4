//! Fuzzes key files, in every format that is read.
//!
//! Any private key that loads makes signatures that its public key verifies. Any key is still the
//! same key after conversion to each format that can hold it.

#![no_main]

use keymat::convert::{KeyFormat, parse_public};
use keymat::{KeyFile, KeyLine, Passphrase, PrivateKey, Signer};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(line) = parse_public(bytes, "file") {
        check_public(&line);
    }

    let Ok(file) = KeyFile::parse(bytes, "file") else {
        return;
    };

    // Only the legacy encryption is quick to try. The other key derivations are slow by design.
    let is_legacy = bytes.starts_with(b"-----BEGIN EC PRIVATE KEY-----");
    let passphrase = is_legacy.then(|| Passphrase::from(testkit::PASSPHRASE));
    if let Ok(key) = file.unlock(passphrase.as_ref()) {
        check_private(&key);
        check_public(&key.public_line());
    }
});

fn check_private(key: &PrivateKey) {
    if let Ok(signature) = key.sign(b"message") {
        key.public_key().verify(b"message", &signature).unwrap();
    }

    let read_back = load(&key.to_openssh(None).unwrap());
    assert_eq!(read_back.public_line(), key.public_line());

    for format in [KeyFormat::Pkcs8, KeyFormat::Pem] {
        if let Ok(text) = key.export(format, None) {
            assert_eq!(load(&text).public_key(), key.public_key());
        }
    }
}

fn check_public(line: &KeyLine) {
    for format in [KeyFormat::Pkcs8, KeyFormat::Pem, KeyFormat::Rfc4716] {
        if let Ok(text) = line.export(format) {
            let read_back = parse_public(&text, "file").unwrap();
            assert_eq!(read_back.credential, line.credential);
        }
    }
}

fn load(text: &[u8]) -> PrivateKey {
    KeyFile::parse(text, "file").unwrap().unlock(None).unwrap()
}
