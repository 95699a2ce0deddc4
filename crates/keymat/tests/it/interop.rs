//! The features that fit this crate to others.

#[cfg(feature = "serde")]
mod with_serde {
    use keymat::{Credential, KeyLine, PublicKey, Signature};
    use serde_json::{from_value, json, to_value};
    use testkit::{Cert, Key, assert_has};

    use crate::public;

    #[test]
    fn values_are_their_text() {
        let key = public(Key::new(1));
        let certificate = Cert::user("git").sign(&Key::new(1), &Key::new(9));
        let credential: Credential = certificate.parse().unwrap();
        let line = KeyLine::new(key.clone(), "café \x1b");
        let signature = Signature::new("a", b"b");
        let values = (key.clone(), credential, key.fingerprint(), line, signature);

        let stored = json!([
            key.to_string(),
            certificate,
            key.fingerprint().to_string(),
            format!("{key} café \x1b"),
            "AAAAAWEAAAABYg==",
        ]);
        assert_eq!(to_value(&values).unwrap(), stored);
        assert_eq!(values, from_value(stored).unwrap());
    }

    #[test]
    fn nothing_is_lost_or_let_through() {
        let two = json!(format!("{}\n{}", Key::new(1), Key::new(2)));
        assert_has(from_value::<PublicKey>(two).unwrap_err(), "one line");
        assert_has(
            from_value::<PublicKey>(json!("ssh-rsa AAAA")).unwrap_err(),
            "damaged",
        );

        let latin1 = KeyLine::new(public(Key::new(1)), &b"caf\xe9"[..]);
        assert_has(to_value(latin1).unwrap_err(), "not UTF-8");
    }
}

#[cfg(feature = "signature")]
mod with_signature {
    use keymat::{PublicKey, Signature};
    use signature::{Signer, Verifier};
    use testkit::Key;

    use crate::load;

    #[test]
    fn generic_code_signs_and_verifies() {
        let key = load(Key::new(1).private_file(), "").unwrap();
        let signature: Signature = key.try_sign(b"m").unwrap();
        assert_eq!(signature.as_bytes(), Key::new(1).sign(b"m"));

        let verifier: &PublicKey = key.public_key();
        assert!(Verifier::verify(verifier, b"m", &signature).is_ok());
        assert!(Verifier::verify(verifier, b"n", &signature).is_err());
    }
}

#[cfg(feature = "ssh-key")]
mod with_ssh_key {
    use keymat::{
        Certificate, ConversionError, KeyError, KeyLine, PrivateKey, PublicKey, Signature, Signer,
    };
    use p256::ecdsa::signature::Verifier;
    use testkit::{Cert, Key, assert_has, data_text};

    use crate::{assert_signs, load};

    #[test]
    fn keys_and_signatures_go_both_ways() {
        for kind in ["ed25519", "ecdsa", "rsa"] {
            let ours = load(data_text(&format!("keys/{kind}.openssh")), "").unwrap();
            let theirs = ssh_key::PrivateKey::try_from(&ours).unwrap();
            assert_signs(&PrivateKey::try_from(&theirs).unwrap(), ours.public_key());

            let public = ssh_key::PublicKey::try_from(ours.public_line()).unwrap();
            assert_eq!(&public, theirs.public_key());
            assert_eq!(&PublicKey::try_from(&public).unwrap(), ours.public_key());
            assert_eq!(KeyLine::try_from(&public).unwrap(), ours.public_line());

            let signature = ours.sign(b"m").unwrap();
            let converted = ssh_key::Signature::try_from(&signature).unwrap();
            Verifier::verify(&public, b"m", &converted).unwrap();
            assert_eq!(Signature::try_from(converted).unwrap(), signature);
        }
    }

    #[test]
    fn a_certificate_keeps_its_bytes() {
        let line = Cert::user("git").sign(&Key::new(1), &Key::new(9));
        let ours: Certificate = line.parse().unwrap();

        let theirs = ssh_key::Certificate::try_from(&ours).unwrap();
        assert_eq!(Certificate::try_from(theirs).unwrap(), ours);
    }

    #[test]
    fn what_has_no_counterpart_says_why() {
        let dsa: ssh_key::PublicKey = data_text("keys/refused.dsa.pub").parse().unwrap();
        assert!(matches!(
            PublicKey::try_from(dsa),
            Err(ConversionError::Key(KeyError::Dsa))
        ));

        let locked: ssh_key::PrivateKey =
            data_text("keys/ed25519.aes256-ctr-locked").parse().unwrap();
        assert_has(PrivateKey::try_from(locked).unwrap_err(), "passphrase");

        let trailing = Signature::from_bytes(&[Key::new(1).sign(b"m"), vec![0]].concat()).unwrap();
        assert!(ssh_key::Signature::try_from(trailing).is_err());
    }
}

#[cfg(feature = "russh")]
mod with_russh {
    use keymat::Credential;
    use russh::keys::PublicKeyOrCertificate;
    use testkit::{Cert, Key};

    #[test]
    fn what_a_server_presents_becomes_a_credential() {
        let line = Key::new(1).to_string();
        let key = PublicKeyOrCertificate::PublicKey {
            key: line.parse().unwrap(),
            hash_alg: None,
        };
        assert_eq!(Credential::try_from(&key).unwrap().to_string(), line);

        let line = Cert::host("a").sign(&Key::new(1), &Key::new(9));
        let certificate = PublicKeyOrCertificate::Certificate(line.parse().unwrap());
        assert_eq!(
            Credential::try_from(&certificate).unwrap().to_string(),
            line
        );
    }
}
