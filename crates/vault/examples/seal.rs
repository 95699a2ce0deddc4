//! Seals a secret to a new SSH key in a scratch home folder, and opens it again.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::sync::Arc;

use keymat::{KeySpec, PrivateKey};
use vault::{Form, Keyring, Recipient, Sealer, Search, Silent, Ui};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Make a home folder with an SSH key in the usual place.
    let scratch = tempfile::tempdir()?;
    let home = scratch.path();
    let key = PrivateKey::generate(KeySpec::Ed25519)?;
    safefs::create_private_dir(&home.join(".ssh"))?;
    key.save_pair(&home.join(".ssh/id_ed25519"), None)?;

    // The key has no passphrase, so there is nothing to ask the user.
    let ui: Arc<dyn Ui> = Arc::new(Silent);

    // Sealing takes only the public key.
    let recipient = Recipient::from_ssh(key.public_key(), Form::Ssh)?;
    let sealer = Sealer::new(&[recipient], &ui)?;
    let sealed = sealer.seal(b"a token")?;
    print!("{}", String::from_utf8_lossy(&sealed));

    // The keyring finds the private key by itself.
    let mut keyring = Keyring::new(Search::new(home), ui)?;
    let opened = keyring.open(&sealed)?;
    println!("opened {} bytes", opened.len());
    Ok(())
}
