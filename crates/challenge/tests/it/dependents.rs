//! What a program that depends on this crate alone expects to write.

use std::collections::HashSet;
use std::error::Error;
use std::sync::Arc;

use challenge::client::{self, Unsigned};
use challenge::server::{self, Refusal};
use challenge::{Binding, Code, Identity, Presence, PublicKey, SignError, Signature, Signer};
use testkit::Key;

use crate::{Kit, identity};

struct Unplugged(PublicKey);

impl Signer for Unplugged {
    fn public_key(&self) -> &PublicKey {
        &self.0
    }

    fn sign(&self, _: &[u8]) -> Result<Signature, SignError> {
        Err(SignError::NeedsAgent)
    }
}

#[test]
fn a_shared_signer_makes_an_identity() {
    let public: PublicKey = Key::new(1).to_string().parse().unwrap();
    let signer: Arc<dyn Signer> = Arc::new(Kit(Key::new(1), public.clone()));

    assert_eq!(*Identity::new(signer).credential().key(), public);
}

#[test]
fn a_missing_signature_is_an_error_with_a_source() {
    let binding = Binding::from([1; 32]);
    let (opened, open) = client::open(binding, &[]);
    let (_, proof) = server::challenge(binding, &[identity(Key::new(1))], open).unwrap();
    let ready = opened.receive(proof).unwrap().trust();

    let user = Identity::new(Unplugged(Key::new(2).to_string().parse().unwrap()));
    let error: Box<dyn Error + Send + Sync> = ready.respond(&user).unwrap_err().into();

    assert!(error.is::<Unsigned>());
    let source = error.source().unwrap().downcast_ref();
    assert!(matches!(source, Some(SignError::NeedsAgent)));
}

#[test]
fn plain_values_can_be_hashed_and_compared() {
    assert_eq!(HashSet::from([Binding([1; 32]), Binding([1; 32])]).len(), 1);
    assert_eq!(HashSet::from([Code::Timeout, Code::AuthFailed]).len(), 2);
    assert_ne!(
        Refusal::Denied(Presence::TOUCH),
        Refusal::Denied(Presence::NONE)
    );
}
