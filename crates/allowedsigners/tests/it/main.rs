//! Decisions on signatures. The comparison with ssh-keygen is among the tests of qsh-auth.
#![cfg(test)]

mod certificates;
mod lines;

use allowedsigners::{AllowedSigners, Decision, Reason, Request, SshSig, Zone};
use keymat::{PublicKey, SignError, Signature, Signer};
use testkit::Key;

/// A signature by `key` on [`MESSAGE`], in the namespace `git`.
fn signed_by(key: Key) -> SshSig {
    struct TestSigner(Key, PublicKey);

    impl Signer for TestSigner {
        fn public_key(&self) -> &PublicKey {
            &self.1
        }

        fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
            Signature::from_bytes(&self.0.sign(message)).map_err(SignError::other)
        }
    }

    let public = key.to_string().parse().unwrap();
    SshSig::sign(&TestSigner(key, public), "git", MESSAGE).unwrap()
}

fn signers(text: &str) -> AllowedSigners {
    AllowedSigners::parse(expand(text), "signers", Zone::UTC).unwrap()
}

/// Puts key 1 in place of `KEY`, key 2 in place of `OTHER`, and key 9 in place of `CA`.
fn expand(text: &str) -> String {
    text.replace(" CA", &format!(" {}", Key::new(9)))
        .replace("OTHER", &Key::new(2).to_string())
        .replace("KEY", &Key::new(1).to_string())
}

fn request(signature: &SshSig) -> Request<'_> {
    let signed_by = signature.identify("git", MESSAGE).unwrap();
    Request::new(signed_by, testkit::at(NOW))
}

/// The signer's names with commas between them, or the reason for the denial.
fn names(decision: Decision) -> Result<String, Reason> {
    match decision {
        Decision::Allowed(grant) => Ok(String::from_utf8(grant.principals.join(&b',')).unwrap()),
        Decision::Denied(denial) => Err(denial.reason),
        Decision::Revoked(revoked) => panic!("{revoked}"),
    }
}

const MESSAGE: &[u8] = b"a commit";
/// 2020-07-01T12:00:00Z.
const NOW: u64 = 1_593_604_800;
