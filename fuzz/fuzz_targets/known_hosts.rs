//! Fuzzes known_hosts files.
//!
//! Parsing loses no byte, an edit changes nothing but what it is about, and a revocation always wins.

#![no_main]

use std::mem::{Discriminant, discriminant};
use std::sync::LazyLock;

use knownhosts::{
    Credential, Document, EditError, Host, KeyLine, KnownHosts, Marker, Subject, Verdict,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut document) = Document::parse(bytes) else {
        return;
    };
    assert_eq!(document.to_bytes(), bytes);

    let hosts: [Host; 2] = ["h", "h:2222"].map(|host| host.parse().unwrap());
    let before = verdict_kinds(&document, &hosts);

    // Neither removing another host nor hashing the names changes a verdict.
    let removal = document.remove(&"other".parse().unwrap());
    if removal.removed.is_empty() {
        assert_eq!(document.to_bytes(), bytes);
    }
    document.hash().unwrap();
    assert_eq!(verdict_kinds(&document, &hosts), before);

    let every_host = "*".parse().unwrap();
    let revocation = Subject::Marked(Marker::Revoked, &every_host);
    let key = KeyLine::new(KEY.clone(), "");
    match document.add(revocation, &key) {
        // The file is so damaged that a new line would not be read back.
        Err(EditError::Text(_)) => return,
        result => result.unwrap(),
    };
    for host in &hosts {
        assert!(matches!(
            verdict(&document, host),
            Some(Verdict::Revoked(_))
        ));
    }
});

/// The verdict for each host, without details such as line numbers, which an edit may change.
fn verdict_kinds(document: &Document, hosts: &[Host]) -> Vec<Option<Discriminant<Verdict>>> {
    hosts
        .iter()
        .map(|host| verdict(document, host).as_ref().map(discriminant))
        .collect()
}

/// The verdict on [`KEY`] after the document is written and read back, or `None` if it cannot be.
fn verdict(document: &Document, host: &Host) -> Option<Verdict> {
    let read_back = Document::parse(document.to_bytes()).ok()?;

    let mut known = KnownHosts::default();
    known.insert("file", read_back);
    Some(known.lookup(host).verdict(&KEY, testkit::at(0)))
}

static KEY: LazyLock<Credential> =
    LazyLock::new(|| testkit::Key::new(1).to_string().parse().unwrap());
