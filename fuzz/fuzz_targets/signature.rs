//! Fuzzes SSH signatures, as text and in their binary form.
//!
//! What parses is written and read back as the same signature. Errors are safe to print, and no
//! signature holds for two messages or two namespaces.

#![no_main]

use keymat::sshsig::SshSig;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for parsed in [SshSig::parse(bytes), SshSig::from_bytes(bytes)] {
        match parsed {
            Ok(signature) => check(&signature),
            Err(error) => assert!(!error.to_string().contains(['\n', '\x1b'])),
        }
    }
});

fn check(signature: &SshSig) {
    let text = signature.to_string();
    assert_eq!(SshSig::parse(text.as_bytes()).as_ref(), Ok(signature));
    assert_eq!(
        keymat::sshsig::openssh_incompatibility(text.as_bytes()),
        None
    );

    // The seeds are signatures on this message, in the namespace "git".
    if signature.identify(signature.namespace(), b"seed\n").is_ok() {
        assert_eq!(signature.namespace(), b"git");
        assert!(signature.identify("git", b"another message").is_err());
        assert!(signature.identify("file", b"seed\n").is_err());
    }
}
