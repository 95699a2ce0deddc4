//! Makes a store in a temporary home folder, and puts a secret in it.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use keymat::{KeySpec, PrivateKey};
use rack::{Context, KeyChoice, Rack, Secret, Selector, SetOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A home folder with an SSH key in the usual place.
    let scratch = tempfile::tempdir()?;
    let home = scratch.path();
    let ssh_key = PrivateKey::generate(KeySpec::Ed25519)?;
    safefs::create_private_dir(&home.join(".ssh"))?;
    ssh_key.save_pair(&home.join(".ssh/id_ed25519"), None)?;

    // The default choice finds that key, and encrypts the store to it.
    let mut rack = Rack::new(Context::new(home, home));
    rack.init(&KeyChoice::default(), "laptop")?;

    // A key of the org `@all` needs no repository.
    let selector = Selector::new(Some("@all.prod.TOKEN".into()), None, None);
    let options = SetOptions::default();
    let slug = rack.check_set(&selector, &options)?;
    let value = Secret::from(b"a token".to_vec());
    rack.set(vec![(slug, value)], &options)?;

    for entry in rack.list()? {
        println!("{} is in {}", entry.slug(), entry.vault());
    }
    Ok(())
}
