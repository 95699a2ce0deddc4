//! Fuzzes bottles.
//!
//! No value adds a line to a file that is rendered from it, and the output of `migrate` is valid.

#![no_main]

use std::path::Path;

use manifest::bottle::{Bottle, migrate};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = Path::new("bottle");

    if let Ok(bottle) = Bottle::parse(bytes, file) {
        assert_no_injected_lines(&bottle);
    }
    if let Ok(migration) = migrate(bytes, file, None) {
        Bottle::parse(migration.text.as_bytes(), file).unwrap();
    }
});

fn assert_no_injected_lines(bottle: &Bottle) {
    const LINES_PER_STANZA: usize = 7;

    let ssh_config = bottle.ssh_config(|_| "/key".into());
    let directives = ssh_config.lines().filter(|line| !line.is_empty()).count();
    assert_eq!(directives, LINES_PER_STANZA * bottle.stanzas().len());

    let git_config = bottle.git_config(&"git://gate".parse().unwrap());
    for line in git_config.lines() {
        assert!(line.starts_with("[url ") || line.starts_with("\tinsteadOf = "));
    }

    for line in bottle.known_hosts() {
        assert!(!line.contains(['\n', '\r']));
    }
}
