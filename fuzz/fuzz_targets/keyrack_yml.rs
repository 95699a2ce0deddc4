//! Fuzzes `keyrack.yml`.
//!
//! An edit either makes exactly the change that was asked for, or is refused.

#![no_main]

use std::path::Path;

use rack::repo::{Edit, File, apply};
use rack::{Env, Name};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let path = Path::new("keyrack.yml");
    let Ok(file) = File::parse(text, path) else {
        return;
    };
    assert!(file.keys().iter().all(|key| key.section != Env::Sudo));
    assert_eq!(apply(text, path, &[]).unwrap(), text);

    let name: Name = "A".parse().unwrap();
    let had_others = declares_others(&file, &name);

    for edit in [
        Edit::Add(Env::Prod, name.clone()),
        Edit::Remove(Env::Prod, name.clone()),
    ] {
        let is_addition = matches!(edit, Edit::Add(..));
        let Ok(edited) = apply(text, path, &[edit]) else {
            continue;
        };

        let edited = File::parse(&edited, path).unwrap();
        assert_eq!(declares(&edited, &name), is_addition);
        assert_eq!(declares_others(&edited, &name), had_others);
    }
});

/// Whether `file` declares `name` for production.
fn declares(file: &File, name: &Name) -> bool {
    file.keys()
        .iter()
        .any(|key| key.section == Env::Prod && key.name == *name)
}

/// Whether `file` declares any key but that one.
fn declares_others(file: &File, name: &Name) -> bool {
    file.keys()
        .iter()
        .any(|key| key.section != Env::Prod || key.name != *name)
}
