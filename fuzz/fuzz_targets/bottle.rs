//! Bottles. No value adds a directive, and what `migrate` prints is a bottle.

#![no_main]

use manifest::bottle::{Bottle, migrate};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = "bottle".as_ref();
    if let Ok(bottle) = Bottle::parse(bytes, file) {
        let config = bottle.ssh_config(|_| "/key".into());
        assert_eq!(
            config.lines().filter(|line| !line.is_empty()).count(),
            7 * bottle.stanzas().len()
        );
        let git = bottle.git_config(&"git://gate".parse().unwrap());
        assert!(
            git.lines()
                .all(|line| line.starts_with("[url ") || line.starts_with("\tinsteadOf = "))
        );
        assert!(
            bottle
                .known_hosts()
                .iter()
                .all(|line| !line.contains(['\n', '\r']))
        );
    }
    if let Ok(new) = migrate(bytes, file, None) {
        Bottle::parse(new.text.as_bytes(), file).unwrap();
    }
});
