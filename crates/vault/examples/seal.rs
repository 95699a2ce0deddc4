//! Seals a secret to an SSH key in a scratch home, and opens it with whatever that home has.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::sync::Arc;

use keymat::{KeySpec, PrivateKey};
use vault::{Keyring, Sealer, Search, Silent, Ui};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let home = tempfile::tempdir()?;
    let (home, key) = (home.path(), PrivateKey::generate(KeySpec::Ed25519)?);
    safefs::create_private_dir(&home.join(".ssh"))?;
    key.save_pair(&home.join(".ssh/id_ed25519"), None)?;

    let ui: Arc<dyn Ui> = Arc::new(Silent);
    let sealed = Sealer::new(&[key.public_key().to_string().parse()?], &ui)?.seal(b"a token")?;
    print!("{}", String::from_utf8_lossy(&sealed));
    let opened = Keyring::new(Search::new(home), ui)?.open(&sealed)?;
    println!("opened {} bytes", opened.len());
    Ok(())
}
