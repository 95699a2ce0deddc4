//! Makes a store in a scratch home, and puts a secret in it.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use keymat::{KeySpec, PrivateKey};
use rack::{Context, KeyChoice, Rack, Selector, SetOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let home = tempfile::tempdir()?;
    let (home, key) = (home.path(), PrivateKey::generate(KeySpec::Ed25519)?);
    safefs::create_private_dir(&home.join(".ssh"))?;
    key.save_pair(&home.join(".ssh/id_ed25519"), None)?;

    let (mut rack, setting) = (Rack::new(Context::new(home, home)), SetOptions::default());
    rack.init(&KeyChoice::default(), "laptop")?;
    let slug = rack.check_set(
        &Selector::new(Some("@all.prod.TOKEN".into()), None, None),
        &setting,
    )?;
    rack.set(vec![(slug, b"a token".to_vec().into())], &setting)?;
    for entry in rack.list()? {
        println!("{} is in {}", entry.slug(), entry.vault());
    }
    Ok(())
}
