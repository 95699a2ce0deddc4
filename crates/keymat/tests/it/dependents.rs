//! What a program that depends on this crate expects to write.

use std::collections::{BTreeSet, HashSet};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

// Every public name at once, so that a method that two traits share would not compile.
use keymat::*;
use testkit::{Cert, Home, Key, data_text};

use crate::{assert_signs, load, public};

fn private_key() -> PrivateKey {
    load(Key::new(1).private_file(), "").unwrap()
}

#[test]
fn values_parse_from_what_they_print() {
    let line = format!("{} a comment", Key::new(1));
    assert_eq!(line.parse::<KeyLine>().unwrap().to_string(), line);

    for &algorithm in Algorithm::ALL {
        assert_eq!(algorithm.to_string().parse(), Ok(algorithm));

        let certificate = KeyType::Certificate(algorithm);
        assert_eq!(certificate.to_string().parse(), Ok(certificate));
        assert!(certificate.to_string().parse::<Algorithm>().is_err());
    }

    for text in ["10.0.0.0/8", "192.0.2.1", "::/0"] {
        assert_eq!(text.parse::<pattern::Network>().unwrap().to_string(), text);
    }
}

#[test]
fn a_hex_fingerprint_has_two_digits_in_each_pair() {
    let start = format!("MD5{}", ":0a".repeat(15));
    assert!(format!("{start}:0F").parse::<Fingerprint>().is_ok());

    for last in ["+f", "f", "00f", ""] {
        assert!(
            format!("{start}:{last}").parse::<Fingerprint>().is_err(),
            "{last}"
        );
    }
}

#[test]
fn values_go_into_collections() {
    let rsa = public(data_text("keys/rsa.pub"));
    let keys = BTreeSet::from([rsa.clone(), public(Key::new(1)), rsa.clone()]);
    assert_eq!(keys.len(), 2);
    assert_eq!(keys.last(), Some(&rsa));

    let fingerprints: BTreeSet<_> = keys.iter().map(PublicKey::fingerprint).collect();
    assert_eq!(fingerprints.len(), 2);

    let credentials: HashSet<Credential> = ["a", "b", "a"]
        .map(|name| {
            Cert::user(name)
                .sign(&Key::new(1), &Key::new(9))
                .parse()
                .unwrap()
        })
        .into();
    assert_eq!(credentials.len(), 2);
}

#[test]
fn owned_strings_serve_as_comments_and_paths() {
    let key = private_key().with_comment(format!("{}@{}", "me", 1));
    let home = Home::new();
    home.write("key.pub", key.public_line().to_bytes());

    let line = KeyLine::from_file(home.name("key.pub")).unwrap();
    assert_eq!(line.comment.as_bytes(), b"me@1");

    let list = RevocationList::from_file(home.name("key.pub")).unwrap();
    assert_eq!(list.clone().check(&line.credential).unwrap().line, Some(1));
    assert_eq!(list.check(&public(Key::new(2)).into()), None);
}

#[test]
fn the_cause_of_a_failed_read_can_be_reached() {
    let error = KeyLine::from_file(Home::new().join("absent")).unwrap_err();
    let PublicFileError::File(file_error) = &error else {
        panic!("{error}");
    };
    assert!(FileError::is_not_found(file_error));

    let mut cause: &dyn std::error::Error = &error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    assert!(cause.is::<std::io::Error>());
}

#[test]
fn a_certificate_shows_its_options() {
    let cert = Cert {
        options: vec![("force-command", "date"), ("verify-required", "")],
        extensions: vec!["permit-pty"],
        ..Cert::user("git")
    };
    let certificate: Certificate = cert.sign(&Key::new(1), &Key::new(9)).parse().unwrap();

    let [command, flag] = certificate.critical_options() else {
        panic!("expected two options");
    };
    assert_eq!(command.to_string(), "force-command date");
    assert_eq!(flag.value(), None);
    assert_eq!(certificate.extensions()[0].name(), b"permit-pty");
}

#[test]
fn times_are_shown_as_a_date_library_shows_them() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let seconds = random.u64(..250_000_000_000);
        let expected = jiff::Timestamp::from_second(seconds.cast_signed()).unwrap();
        assert_eq!(cert::Timestamp(seconds).to_string(), expected.to_string());
    }
}

#[test]
fn a_signature_is_made_from_its_parts() {
    let key = private_key();
    let signed = key.sign(b"m").unwrap();
    assert_eq!(Signature::new("ssh-ed25519", signed.data()), signed);

    let unnamed = Signature::new("", signed.data());
    assert_eq!(
        key.public_key().verify(b"m", &unnamed),
        Err(VerifyError::Malformed)
    );
}

#[test]
fn a_pointer_to_a_signer_is_a_signer() {
    let expected = public(Key::new(1));
    let shared: Arc<dyn Signer> = Arc::new(private_key());
    let boxed: Box<dyn Signer> = Box::new(private_key());
    let borrowed: &dyn Signer = &private_key();

    assert_signs(&shared, &expected);
    assert_signs(&boxed, &expected);
    assert_signs(&borrowed, &expected);
}

#[test]
fn a_dependent_may_make_pointers_to_its_own_type_signers() {
    struct Own(PrivateKey);

    macro_rules! impl_signer {
        ($($target:ty),*) => {$(
            impl Signer for $target {
                fn public_key(&self) -> &PublicKey {
                    self.0.public_key()
                }

                fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
                    self.0.sign(message)
                }
            }
        )*};
    }
    impl_signer!(Own, &Own, Box<Own>);

    let expected = public(Key::new(1));
    assert_signs(&&Own(private_key()), &expected);
    assert_signs(&Box::new(Own(private_key())), &expected);
}

/// A signer that is not ready when it is first polled.
struct KeyService(PrivateKey);

impl AsyncSigner for KeyService {
    fn verifying_key(&self) -> &PublicKey {
        self.0.public_key()
    }

    fn sign_async<'a>(&'a self, message: &'a [u8]) -> SignFuture<'a> {
        let mut has_waited = false;
        Box::pin(std::future::poll_fn(move |context| {
            if has_waited {
                return Poll::Ready(self.0.sign(message));
            }

            has_waited = true;
            context.waker().wake_by_ref();
            Poll::Pending
        }))
    }
}

#[test]
fn blocking_and_awaiting_signers_are_used_alike() {
    let blocking: Arc<dyn Signer> = Arc::new(private_key());
    let awaiting: Arc<dyn AsyncSigner> = Arc::new(KeyService(private_key()));
    let signers: [Box<dyn AsyncSigner>; 2] = [Box::new(blocking), Box::new(awaiting)];

    for signer in signers {
        let signature = block_on(signer.sign_async(b"m")).unwrap();
        assert_eq!(signer.verifying_key().verify(b"m", &signature), Ok(()));
    }
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(value) = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            return value;
        }
    }
}

#[test]
fn a_key_file_says_whether_its_access_was_checked() {
    use keymat::{Checked, KeyFile};

    let home = Home::new();
    let text = Key::new(1).private_file();
    let opened = KeyFile::from_path(home.write("id", &text)).unwrap();
    let expected = if cfg!(unix) {
        Checked::Passed
    } else {
        Checked::NotMade
    };
    assert_eq!(opened.access_check(), expected);

    let parsed = KeyFile::parse(text.as_bytes(), "id").unwrap();
    assert_eq!(parsed.access_check(), Checked::NotMade);
}
