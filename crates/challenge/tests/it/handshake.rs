//! Both state machines, against honest peers and dishonest ones.

use challenge::client::{self, Answer, ProvenHost, Ready};
use challenge::server::{self, Attempt, Challenged, Refusal};
use challenge::{
    Binding, Challenge, Code, HandshakeError, Identity, Message, Nonce, Open, Response,
};
use challenge::{sign_client, sign_server, verify_client, verify_server};
use keymat::{Algorithm, Certificate, KeyFile, KeyType, Presence, VerifyError};
use testkit::{Cert, Key, data_text};

use crate::identity;

const HERE: Binding = Binding([1; 32]);
const ELSEWHERE: Binding = Binding([2; 32]);

fn proof(binding: Binding) -> (Challenged, Challenge) {
    let (_, open) = client::open(binding, &[]);
    let (state, message) = server::challenge(binding, &[identity(Key::new(1))], open).unwrap();
    let Message::Challenge(proof) = message else {
        panic!("{message:?}")
    };
    (state, proof)
}

fn start(binding: Binding) -> (Challenged, Ready) {
    let (state, proof) = proof(binding);
    let proven = receive_proof(binding, proof).unwrap();
    (state, proven.trust())
}

/// Gives `proof` to a client that has just opened a handshake.
fn receive_proof(binding: Binding, proof: Challenge) -> Result<ProvenHost, HandshakeError> {
    let (opened, _) = client::open(binding, &[]);
    opened.receive(Message::Challenge(proof))
}

fn admit(state: Challenged, message: Message, demand: Presence) -> Result<(), VerifyError> {
    match state
        .receive(message, |_| Ok::<_, ()>(((), demand)))
        .unwrap()
    {
        Attempt::Accepted { .. } => Ok(()),
        Attempt::Refused {
            refusal: Refusal::Signature(error),
            ..
        } => Err(error),
        other => panic!("{other:?}"),
    }
}

fn from_file(name: &str) -> Identity {
    let file = KeyFile::parse(data_text(name).as_bytes(), name).unwrap();
    Identity::new(file.unlock(None).unwrap())
}

#[test]
fn each_signature_covers_its_role_and_every_value() {
    let s = Nonce([3; 32]);
    let c = Nonce([4; 32]);
    let other = Nonce([5; 32]);

    for name in [
        "keys/ed25519.openssh",
        "keys/ecdsa.openssh",
        "keys/rsa.openssh",
    ] {
        let signer = from_file(name);
        let key = signer.credential().key();
        let as_server = sign_server(signer.signer(), &HERE, &s).unwrap();
        let as_client = sign_client(signer.signer(), &HERE, &s, &c).unwrap();
        assert_eq!(verify_server(key, &as_server, &HERE, &s), Ok(()));
        assert_eq!(verify_client(key, &as_client, &HERE, &s, &c), Ok(()));

        for wrong in [
            verify_server(key, &as_server, &ELSEWHERE, &s),
            verify_server(key, &as_server, &HERE, &other),
            verify_server(key, &as_client, &HERE, &s),
            verify_client(key, &as_client, &ELSEWHERE, &s, &c),
            verify_client(key, &as_client, &HERE, &other, &c),
            verify_client(key, &as_client, &HERE, &s, &other),
            verify_client(key, &as_server, &HERE, &s, &c),
        ] {
            assert_eq!(wrong, Err(VerifyError::Mismatch));
        }
    }
}

#[test]
fn a_replayed_challenge_is_refused_even_relabelled() {
    let (_, recorded) = proof(ELSEWHERE);
    assert!(matches!(
        receive_proof(HERE, recorded.clone()),
        Err(HandshakeError::WrongBinding)
    ));

    let relabelled = Challenge {
        challenge: HERE,
        ..recorded
    };
    assert!(matches!(
        receive_proof(HERE, relabelled),
        Err(HandshakeError::HostSignature(_))
    ));

    let claimed = Challenge {
        credential: identity(Key::new(7)).credential().clone(),
        ..proof(HERE).1
    };
    assert!(matches!(
        receive_proof(HERE, claimed),
        Err(HandshakeError::HostSignature(_))
    ));
}

#[test]
fn a_replayed_response_is_refused_before_anyone_is_asked_about_it() {
    let (state, ready) = start(HERE);
    let (_, recorded) = ready.respond(&identity(Key::new(2))).unwrap();
    assert_eq!(admit(state, recorded.clone(), Presence::TOUCH), Ok(()));

    for binding in [HERE, ELSEWHERE] {
        let attempt = start(binding)
            .0
            .receive::<(), ()>(recorded.clone(), |_| panic!("asked"))
            .unwrap();
        assert!(matches!(
            attempt,
            Attempt::Refused {
                refusal: Refusal::Signature(_),
                ..
            }
        ));
    }
}

#[test]
fn a_proof_cannot_be_reflected_in_the_other_role() {
    let (state, proof) = proof(HERE);
    let Challenge {
        credential,
        nonce,
        signature,
        ..
    } = proof;

    let reflected = Message::Response(Response {
        credential: credential.clone(),
        nonce,
        signature,
    });
    assert_eq!(
        admit(state, reflected, Presence::TOUCH),
        Err(VerifyError::Mismatch)
    );

    let signature = sign_client(identity(Key::new(1)).signer(), &HERE, &nonce, &nonce).unwrap();
    let reflected = Message::Challenge(Challenge {
        credential,
        challenge: HERE,
        nonce,
        signature,
    });
    assert!(matches!(
        client::open(HERE, &[]).0.receive(reflected),
        Err(HandshakeError::HostSignature(_))
    ));
}

#[test]
fn each_state_takes_only_its_own_messages() {
    let user = identity(Key::new(2));
    let response = start(HERE).1.respond(&user).unwrap().1;
    let all = [
        client::open(HERE, &[]).1,
        Message::Challenge(proof(HERE).1),
        response,
        Message::Failure(Code::AuthFailed),
        Message::Success,
    ];

    let taken = |step: &dyn Fn(Message) -> bool| all.clone().map(step);
    assert_eq!(
        taken(&|m| server::challenge(HERE, std::slice::from_ref(&user), m).is_ok()),
        [true, false, false, false, false]
    );
    assert_eq!(
        taken(&|m| client::open(HERE, &[]).0.receive(m).is_ok()),
        [false, true, false, false, false]
    );
    assert_eq!(
        taken(&|m| start(HERE).0.receive::<(), _>(m, |_| Err(())).is_ok()),
        [false, false, true, false, false]
    );
    assert_eq!(
        taken(&|m| start(HERE).1.respond(&user).unwrap().0.receive(m).is_ok()),
        [false, false, false, true, true]
    );
}

#[test]
fn both_sides_stop_after_six_attempts_and_every_refusal_looks_the_same() {
    let mut states = Some(start(HERE));
    let mut attempts = 0;

    while let Some((state, ready)) = states {
        let (responded, response) = ready.respond(&identity(Key::new(2))).unwrap();
        let attempt = state
            .receive::<(), _>(response, |_| Err("revoked"))
            .unwrap();
        assert_eq!(attempt.reply(), Message::Failure(Code::AuthFailed));

        let Ok(Answer::Refused(ready)) = responded.receive(attempt.reply()) else {
            panic!("not refused")
        };
        let Attempt::Refused { next, .. } = attempt else {
            panic!("not refused")
        };
        assert_eq!(next.is_some(), ready.is_some());

        states = next.zip(ready);
        attempts += 1;
    }
    assert_eq!(attempts, 6);
}

#[test]
fn a_security_key_must_attest_what_the_authoriser_demands() {
    let log_in = |flags, demand| {
        let (state, ready) = start(HERE);
        let user = identity(Key::new(2).on_device(flags));
        let (_, response) = ready.respond(&user).unwrap();
        admit(state, response, demand)
    };

    assert_eq!(log_in(1, Presence::TOUCH), Ok(()));
    assert_eq!(log_in(0, Presence::TOUCH), Err(VerifyError::NotTouched));
    assert_eq!(log_in(0, Presence::NONE), Ok(()));
}

#[test]
fn the_server_offers_the_type_that_the_client_has_on_file() {
    let plain = identity(Key::new(1));
    assert!(plain.certified(host_certificate(2)).is_none());

    let keys = [
        plain.certified(host_certificate(1)).unwrap(),
        plain,
        from_file("keys/rsa.openssh"),
    ];
    let [ed25519, rsa, absent] =
        [Algorithm::Ed25519, Algorithm::Rsa, Algorithm::SkEcdsa].map(KeyType::Plain);
    let certificate = KeyType::Certificate(Algorithm::Ed25519);

    assert_eq!(offered(&keys, &[]), 1);
    assert_eq!(offered(&keys, &[absent]), 1);
    assert_eq!(offered(&keys, &[absent, rsa, ed25519]), 2);
    assert_eq!(offered(&keys, &[certificate, rsa]), 0);
}

fn host_certificate(key: u32) -> Certificate {
    Cert::host("h")
        .sign(&Key::new(key), &Key::new(9))
        .parse()
        .unwrap()
}

/// The index in `keys` of the one that a server offers to a client that asks for `types`.
fn offered(keys: &[Identity], types: &[KeyType]) -> usize {
    let (_, open) = client::open(HERE, types);
    let (_, message) = server::challenge(HERE, keys, open).unwrap();
    let Message::Challenge(proof) = message else {
        panic!("{message:?}")
    };

    keys.iter()
        .position(|key| *key.credential() == proof.credential)
        .unwrap()
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let open = Message::from_body(b"\x01\0\0\0\x02whatever follows").unwrap();
    assert_eq!(
        open,
        Message::Open(Open {
            version: 2,
            host_key_types: vec![]
        })
    );
    assert_eq!(
        server::challenge(HERE, &[identity(Key::new(1))], open)
            .unwrap_err()
            .code(),
        Code::UnsupportedVersion
    );
}
