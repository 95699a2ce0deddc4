//! Keys, certificates, revocation lists and the agent.
#![cfg(test)]
#![cfg_attr(
    windows,
    allow(unused, reason = "some helpers serve only the Unix tests")
)]

mod addresses;
mod agent;
mod certificates;
mod convert;
mod dependents;
mod edit;
mod interop;
mod issuing;
mod key_lists;
mod krl_editing;
#[cfg(unix)]
mod openssh;
#[cfg(unix)]
mod openssl;
mod private;
mod public;
mod revocation;
mod signing_key;
mod spellings;
mod sshsig;
mod vectors;

use keymat::{Passphrase, PrivateKey, PublicKey};

fn public(line: impl ToString) -> PublicKey {
    line.to_string().parse().unwrap()
}

fn load(
    bytes: impl AsRef<[u8]>,
    passphrase: &str,
) -> Result<PrivateKey, keymat::private::LoadError> {
    keymat::KeyFile::parse(bytes.as_ref(), "key")?.unlock(Some(&Passphrase::from(passphrase)))
}

#[track_caller]
fn assert_signs(signer: &dyn keymat::Signer, expected: &PublicKey) {
    let signature = signer.sign(b"message").unwrap();
    expected.verify(b"message", &signature).unwrap();
    assert_eq!(
        expected.verify(b"massage", &signature),
        Err(keymat::VerifyError::Mismatch)
    );
}
