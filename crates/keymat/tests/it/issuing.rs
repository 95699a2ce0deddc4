//! Issuing certificates.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use keymat::cert::{
    CertificateBuilder, CertificateError, CertificateOption, IssueError, Permissions,
    PrincipalError, Role, SaveError, Timestamp,
};
use keymat::{
    Certificate, Presence, PrivateKey, PublicKey, SignError, Signature, Signer, VerifyError,
};
use testkit::{Cert, Home, Key, assert_has, at, data_text};

use crate::{load, public};

fn authority() -> PrivateKey {
    load(Key::new(9).private_file(), "").unwrap()
}

fn builder(role: Role, key: PublicKey) -> CertificateBuilder {
    CertificateBuilder::new(role, key, "a test", Timestamp(100)..Timestamp(200))
}

fn user() -> CertificateBuilder {
    builder(Role::User, public(Key::new(1))).principal("git")
}

fn host() -> CertificateBuilder {
    builder(Role::Host, public(Key::new(1))).principal("example.org")
}

#[track_caller]
fn refusal(builder: CertificateBuilder) -> IssueError {
    builder.sign(&authority()).unwrap_err()
}

fn texts(options: &[CertificateOption]) -> Vec<String> {
    options.iter().map(ToString::to_string).collect()
}

#[test]
fn every_type_of_ca_certifies_every_type_of_key() {
    let keys = [
        public(data_text("keys/ed25519.pub")),
        public(data_text("keys/ecdsa.pub")),
        public(data_text("keys/rsa.pub")),
        public(Key::new(1).on_device(1)),
    ];

    for name in ["ed25519", "ecdsa", "rsa"] {
        let authority = load(data_text(&format!("keys/{name}.openssh")), "").unwrap();
        for key in &keys {
            let builder = builder(Role::User, key.clone()).principal("git");
            let certificate = builder.sign(&authority).unwrap();
            assert_eq!(certificate.key(), key);

            let terms = certificate
                .verify_user(authority.public_key(), &[b"git"], None, at(100))
                .unwrap();
            assert_eq!(terms.permissions, Permissions::ALL);
            assert_eq!(terms.presence, Presence::TOUCH);
            assert_eq!(
                certificate.signature().algorithm_name() == "rsa-sha2-512",
                name == "rsa"
            );
        }
    }
}

#[test]
fn each_certificate_has_a_nonce_of_its_own() {
    assert_ne!(
        user().sign(&authority()).unwrap(),
        user().sign(&authority()).unwrap()
    );
}

#[test]
fn options_are_sorted_by_name() {
    let mut permissions = Permissions::ALL;
    permissions.user_rc = false;

    let certificate = builder(Role::User, public(Key::new(1).on_device(5)))
        .principal("git")
        .presence(Presence {
            touch: false,
            verification: true,
        })
        .permissions(permissions)
        .source_address("10.0.0.0/8".parse().unwrap())
        .source_address("::1".parse().unwrap())
        .critical_option("region@example.org", Some("eu"))
        .force_command("true")
        .extension("z@example.org", None)
        .extension("login@example.org", Some("me"))
        .sign(&authority())
        .unwrap();

    assert_eq!(
        texts(certificate.critical_options()),
        [
            "force-command true",
            "region@example.org eu",
            "source-address 10.0.0.0/8,::1",
            "verify-required",
        ]
    );
    assert_eq!(
        texts(certificate.extensions()),
        [
            "login@example.org me",
            "no-touch-required",
            "permit-X11-forwarding",
            "permit-agent-forwarding",
            "permit-port-forwarding",
            "permit-pty",
            "z@example.org",
        ]
    );
}

#[test]
fn a_ca_may_be_awaited() {
    let authority = authority();
    let builder = host();

    let mut context = Context::from_waker(Waker::noop());
    let Poll::Ready(result) = pin!(builder.sign_async(&authority)).poll(&mut context) else {
        panic!("a key in memory signs at once");
    };
    result
        .unwrap()
        .verify_host(authority.public_key(), "example.org", at(199))
        .unwrap();
}

#[test]
fn a_certificate_that_would_not_do_what_it_says_is_refused() {
    let key = public(Key::new(1));
    let weak = public(data_text("keys/refused.rsa1024.pub"));
    let dated = |id, start, end| {
        CertificateBuilder::new(
            Role::User,
            key.clone(),
            id,
            Timestamp(start)..Timestamp(end),
        )
        .principal("git")
    };
    let pin = Presence {
        touch: true,
        verification: true,
    };
    let crowded = (0..256).fold(user(), |builder, n| builder.principal(format!("u{n}")));

    for (builder, message) in [
        (builder(Role::User, key.clone()), "needs a principal"),
        (builder(Role::User, weak).principal("git"), "1024 bits"),
        (dated("id", 2, 1), "is not after its start"),
        (dated("id", 2, 2), "is not after its start"),
        (dated("", 1, 2), "ID must be"),
        (dated("two\nlines", 1, 2), "ID must be"),
        (crowded, "at most 256"),
        (user().force_command(" "), "forced command is empty"),
        (user().force_command("a\0b"), "NUL"),
        (user().force_command("x".repeat(60_000)), "56 KiB"),
        (user().presence(pin), "not on a security key"),
        (user().extension("no-pty", None), "name@example.org"),
        (
            user().extension("force-command", Some("true")),
            "name@example.org",
        ),
        (user().critical_option("@", None), "name@example.org"),
        (
            user().extension("a@b", None).extension("a@b", None),
            "repeated",
        ),
        (
            user().source_address("::ffff:10.0.0.1".parse().unwrap()),
            "would match nobody",
        ),
        (host().force_command("true"), "force-command is for user"),
        (host().permissions(Permissions::ALL), "is for user"),
        (host().critical_option("a@b", None), "a@b is for user"),
    ] {
        assert_has(refusal(builder), message);
    }
}

#[test]
fn a_principal_must_mean_what_was_typed() {
    let spelling = |name: &str| PrincipalError::Spelling(name.into());

    for (builder, name, expected) in [
        (user(), "", PrincipalError::Empty),
        (user(), " git", PrincipalError::Invisible),
        (user(), "git\r", PrincipalError::Invisible),
        (user(), "a\0b", PrincipalError::Invisible),
        (user(), "\u{feff}git", PrincipalError::Invisible),
        (user(), "a,b", PrincipalError::Comma),
        (user(), "!root", PrincipalError::Negation),
        (user(), "dev-*", PrincipalError::Wildcard),
        (host(), "Example.org", spelling("example.org")),
        (host(), "0:0::1", spelling("::1")),
        (host(), "[example.org]:2222", PrincipalError::NotHostName),
        (host(), "example.org:22", PrincipalError::NotHostName),
        (host(), "git@example.org", PrincipalError::NotHostName),
        (host(), "10.0.0.0/8", PrincipalError::NotHostName),
        (host(), "a b", PrincipalError::NotHostName),
    ] {
        match refusal(builder.principal(name)) {
            IssueError::Principal { error, .. } => assert_eq!(error, expected, "{name:?}"),
            other => panic!("{name:?}: {other}"),
        }
    }

    user()
        .principal("Zoë")
        .principal("a@example.org")
        .check()
        .unwrap();
    host()
        .principal("::1")
        .principal("*.example.org")
        .check()
        .unwrap();
}

/// Claims one key, and signs with another.
struct Impostor(PublicKey);

impl Signer for Impostor {
    fn public_key(&self) -> &PublicKey {
        &self.0
    }

    fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
        authority().sign(message)
    }
}

#[test]
fn a_weak_or_faulty_ca_issues_nothing() {
    let weak = Impostor(public(data_text("keys/refused.rsa1024.pub")));
    assert!(matches!(
        user().sign(&weak),
        Err(IssueError::WeakAuthority(1024))
    ));

    assert!(matches!(
        user().sign(&Impostor(public(Key::new(2)))),
        Err(IssueError::BadSignature(VerifyError::Mismatch))
    ));
}

#[test]
fn a_defect_is_found_without_a_name_or_a_trusted_ca() {
    let certificate = user().sign(&authority()).unwrap();
    assert_eq!(certificate.defect(at(100)), None);
    assert_eq!(
        certificate.defect(at(99)),
        Some(CertificateError::NotYetValid(Timestamp(100)))
    );
    assert_eq!(
        certificate.defect(at(200)),
        Some(CertificateError::Expired(Timestamp(200)))
    );

    let mut forged = certificate.as_bytes().to_vec();
    forged[50] ^= 1;
    assert_eq!(
        Certificate::from_bytes(&forged).unwrap().defect(at(100)),
        Some(CertificateError::Signature(VerifyError::Mismatch))
    );

    let mut nameless = Cert::user("git");
    nameless.principals.clear();
    let mut strange = Cert::user("git");
    strange.options.push(("a@b", ""));
    let mut commanding = Cert::host("example.org");
    commanding.options.push(("force-command", "true"));
    let weak = data_text("keys/refused.rsa1024.pub");

    for (line, message) in [
        (nameless.sign(&Key::new(1), &Key::new(9)), "no principals"),
        (strange.sign(&Key::new(1), &Key::new(9)), "a@b"),
        (commanding.sign(&Key::new(1), &Key::new(9)), "force-command"),
        (Cert::user("git").sign_rsa(&weak, &Key::new(9)), "1024 bits"),
    ] {
        let certificate: Certificate = line.parse().unwrap();
        assert_has(certificate.defect(at(100)).unwrap(), message);
    }
}

#[test]
fn saving_replaces_only_an_earlier_certificate() {
    let home = Home::new();
    let path = Certificate::path_for(home.join("id.v2.pub"));
    assert_eq!(path, home.join("id.v2-cert.pub"));
    assert_eq!(path, Certificate::path_for(home.join("id.v2")));

    let first = user().sign(&authority()).unwrap();
    let second = user().sign(&authority()).unwrap();
    assert_eq!(first.save(&path, "me").unwrap(), None);
    #[cfg(unix)]
    assert_eq!(home.mode("id.v2-cert.pub"), 0o644);
    assert_eq!(second.save(&path, "me").unwrap(), Some(first.clone()));
    assert_eq!(home.read("id.v2-cert.pub"), format!("{second} me\n"));

    for contents in [
        Key::new(1).private_file(),
        Key::new(1).to_string(),
        format!("{first}\n{second}\n"),
        "notes".to_owned(),
    ] {
        let path = home.write("other", &contents);
        assert!(matches!(first.save(path, ""), Err(SaveError::Occupied(_))));
        assert_eq!(home.read("other"), contents);
    }
}
