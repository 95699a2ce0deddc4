//! Signatures on files: the format, what verifying refuses, and agreement with OpenSSH.

use std::io::{self, Read};

use keymat::sshsig::openssh_incompatibility;
use keymat::sshsig::{CheckError, Digest, FormatError, MessageHash, SigningError, SshSig};
use keymat::{Presence, PrivateKey, VerifyError};
#[cfg(unix)]
use testkit::Run;
use testkit::{Cert, Home, Key, assert_has, string};

use crate::{load, public};

#[test]
fn a_signature_holds_only_for_its_key_namespace_and_message() {
    let signature: SshSig = signed().to_string().parse().unwrap();
    let key = public(Key::new(1));

    assert_eq!(signature.verify(&key, "file", MESSAGE), Ok(()));
    assert_eq!(
        signature.verify(&public(Key::new(2)), "file", MESSAGE),
        Err(CheckError::WrongKey)
    );
    assert_eq!(
        signature.verify(&key, "file", b"other"),
        Err(CheckError::Mismatch)
    );
    assert_has(
        signature.verify(&key, "git", MESSAGE).unwrap_err(),
        r#"for the namespace "file", not "git""#,
    );

    let digest = Digest::of(MessageHash::Sha256, MESSAGE);
    assert_eq!(
        signature.identify_digest("file", &digest).unwrap_err(),
        CheckError::WrongHash(MessageHash::Sha512)
    );
}

#[test]
fn a_namespace_is_never_empty() {
    for namespace in ["", "a\0b"] {
        let result = SshSig::sign(&signer(), namespace, MESSAGE);
        assert!(matches!(result, Err(SigningError::Namespace)));

        let blob = blob_signed_by(&Key::new(1), &Key::new(1).blob(), namespace);
        assert_eq!(SshSig::from_bytes(&blob), Err(FormatError::Malformed));
    }
}

#[test]
fn no_changed_or_missing_byte_passes() {
    let blob = signed().to_bytes();

    for position in 0..blob.len() {
        assert!(SshSig::from_bytes(&blob[..position]).is_err());

        let mut changed = blob.clone();
        changed[position] ^= 1;
        if let Ok(signature) = SshSig::from_bytes(&changed) {
            let namespace = signature.namespace();
            assert!(
                signature.identify(namespace, MESSAGE).is_err(),
                "{position}"
            );
        }
    }

    let longer = [&blob[..], b"\0"].concat();
    assert_eq!(SshSig::from_bytes(&longer), Err(FormatError::Malformed));
}

#[test]
fn the_text_is_read_however_it_was_saved_or_wrapped() {
    let text = signed().to_string();

    for (name, bytes) in testkit::savings(&text) {
        assert_eq!(SshSig::parse(&bytes), Ok(signed()), "{name}");
        assert_eq!(
            openssh_incompatibility(&bytes).is_none(),
            matches!(name, "as it is" | "no final newline"),
            "{name}"
        );
    }

    let narrow = text.replace("AAAA", "AA\nAA");
    assert_eq!(narrow.parse(), Ok(signed()));
}

#[test]
fn bad_text_is_told_apart() {
    let text = signed().to_string();
    let lines: Vec<_> = text.lines().collect();
    let without_lines = [&lines[..2], &lines[4..]].concat().join("\n");

    for (bad, expected) in [
        (" \n".to_owned(), FormatError::Empty),
        (text[..10].to_owned(), FormatError::Truncated),
        (text[..150].to_owned(), FormatError::Truncated),
        (text.replace('\n', " "), FormatError::Rewrapped),
        (text.replace('\n', "\\n"), FormatError::Rewrapped),
        (text.replace(' ', "\n"), FormatError::Rewrapped),
        (
            text.replace("\n-----END", "-----END"),
            FormatError::Rewrapped,
        ),
        (text.replace("U1NI", "> U1NI"), FormatError::Base64),
        (without_lines, FormatError::Malformed),
        (text.replace("SSH", "PGP"), FormatError::Pgp),
        (Key::new(1).to_string(), FormatError::NotSignature),
    ] {
        assert_eq!(bad.parse::<SshSig>(), Err(expected), "{bad}");
    }
}

#[test]
fn a_certificate_must_be_for_the_key_and_signed_by_its_ca() {
    let certificate_for = |number| Cert::user("alice").sign(&Key::new(number), &Key::new(9));

    let certified = signed()
        .with_certificate(certificate_for(1).parse().unwrap())
        .unwrap();
    let reread: SshSig = certified.to_string().parse().unwrap();
    let signed_by = reread.identify("file", MESSAGE).unwrap();
    assert_eq!(signed_by.credential().to_string(), certificate_for(1));

    let foreign = signed().with_certificate(certificate_for(2).parse().unwrap());
    assert!(matches!(foreign, Err(SigningError::ForeignCertificate)));

    let mut forged = Cert::user("alice").blob(&Key::new(1), &Key::new(9));
    *forged.last_mut().unwrap() ^= 1;
    let result = SshSig::from_bytes(&blob_signed_by(&Key::new(1), &forged, "file"));
    assert!(matches!(result, Err(FormatError::Certificate(_))));
}

#[test]
fn a_security_key_says_whether_it_was_touched() {
    for (flags, presence) in [(0, Presence::NONE), (1, Presence::TOUCH)] {
        let key = Key::new(1).on_device(flags);
        let signature = SshSig::from_bytes(&blob_signed_by(&key, &key.blob(), "file")).unwrap();

        let signed_by = signature.identify("file", MESSAGE).unwrap();
        assert_eq!(signed_by.presence(), presence);
    }
}

#[test]
fn a_stream_hashes_as_the_same_bytes_in_memory() {
    const CHUNK: usize = 256 * 1024;
    let message: Vec<u8> = (0..251).cycle().take(7 * CHUNK).collect();

    for hash in [MessageHash::Sha256, MessageHash::Sha512] {
        for length in [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 6 * CHUNK + 5, 7 * CHUNK] {
            let message = &message[..length];
            let (head, tail) = message.split_at(length / 3);

            let streamed = Digest::read(hash, head.chain(tail)).unwrap();
            assert_eq!(streamed, Digest::of(hash, message), "{hash} of {length}");
        }
    }
}

#[test]
fn a_stream_that_fails_late_gives_no_digest() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("bad sector"))
        }
    }

    let reader = io::repeat(0).take(3 << 20).chain(Broken);
    let error = Digest::read(MessageHash::Sha512, reader).unwrap_err();
    assert_has(error, "bad sector");
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn the_vectors_of_openssh_verify() {
    let read = |name: &str| std::fs::read(testkit::vectors("openssh/sshsig").join(name)).unwrap();
    let message = read("signed-data");
    let namespace = read("namespace").trim_ascii().to_vec();

    for stem in [
        "ed25519",
        "ecdsa",
        "rsa",
        "ed25519_sk",
        "ecdsa_sk",
        "ecdsa_sk_webauthn",
    ] {
        let signature = SshSig::parse(&read(&format!("{stem}.sig"))).unwrap();
        let key = public(String::from_utf8(read(&format!("{stem}.pub"))).unwrap());

        let result = signature.verify(&key, &namespace, &message);
        assert_eq!(result, Ok(()), "{stem}");
        let result = signature.verify(&key, &namespace, &message[1..]);
        assert_eq!(result, Err(CheckError::Mismatch), "{stem}");
    }

    let error = SshSig::parse(&read("mldsa44-ed25519.sig")).unwrap_err();
    assert_has(error, "unknown key type");
}

#[cfg(unix)]
#[test]
#[ignore = "needs OpenSSH"]
fn ssh_keygen_and_we_accept_each_other_with_every_key_and_hash() {
    let home = Home::new();
    home.write("message", MESSAGE);

    for (name, options) in [
        ("ed25519", "-t ed25519"),
        ("p256", "-t ecdsa -b 256"),
        ("p384", "-t ecdsa -b 384"),
        ("p521", "-t ecdsa -b 521"),
        ("rsa", "-t rsa -b 2048"),
    ] {
        let line = home.keygen(name, options);
        home.write("signers", format!("alice {line}\n"));
        let key = load(home.read(name), "").unwrap();

        for hash in [MessageHash::Sha256, MessageHash::Sha512] {
            let theirs = home.sh(&format!(
                "ssh-keygen -Y sign -f {name} -n file -Ohashalg={hash} <message"
            ));
            let signature: SshSig = theirs.parse().unwrap();
            assert_eq!(signature.hash(), hash);
            assert_eq!(signature.verify(&public(&line), "file", MESSAGE), Ok(()));
            assert_eq!(signature.to_string(), theirs);

            let ours = SshSig::sign_digest(&key, "file", &Digest::of(hash, MESSAGE)).unwrap();
            home.write("ours", ours.to_string());
            home.sh("ssh-keygen -Y verify -f signers -I alice -n file -s ours <message");
        }
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs OpenSSH"]
fn a_weak_rsa_key_never_counts() {
    let home = Home::new();
    let key = home.copy("weak", testkit::data("keys/refused.rsa1024"));
    let mut sign = home.command("ssh-keygen");
    sign.args(["-Y", "sign", "-n", "file", "-f"]).arg(key);

    let signature: SshSig = sign.feed(MESSAGE).ok().parse().unwrap();
    assert_eq!(
        signature.identify("file", MESSAGE).unwrap_err(),
        CheckError::Refused(VerifyError::WeakKey(1024))
    );
}

fn signer() -> PrivateKey {
    load(Key::new(1).private_file(), "").unwrap()
}

fn signed() -> SshSig {
    SshSig::sign(&signer(), "file", MESSAGE).unwrap()
}

/// A signature on [`MESSAGE`] that names `credential`, built without the code under test.
fn blob_signed_by(key: &Key, credential: &[u8], namespace: &str) -> Vec<u8> {
    use sha2::{Digest as _, Sha512};

    let fields = [string(namespace), string(""), string("sha512")].concat();
    let data = [b"SSHSIG", &fields[..], &string(Sha512::digest(MESSAGE))].concat();

    let header = b"SSHSIG\0\0\0\x01".to_vec();
    [header, string(credential), fields, string(key.sign(&data))].concat()
}

const MESSAGE: &[u8] = b"the contents of a file\n";
