//! Parsing loses no byte, edits touch nothing else, and a revocation always wins.
#![no_main]

use std::mem::discriminant;
use std::sync::LazyLock;

use knownhosts::{Credential, Document, Host, KeyLine, KnownHosts, Marker, Subject, Verdict};

static KEY: LazyLock<Credential> =
    LazyLock::new(|| testkit::Key::new(1).to_string().parse().unwrap());

/// Judges the document as it would be read back from its file.
fn verdict(document: &Document, host: &Host) -> Option<Verdict> {
    let mut known = KnownHosts::default();
    known.insert("file", Document::parse(document.to_bytes()).ok()?);
    Some(known.lookup(host).verdict(&KEY, testkit::at(0)))
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut document) = Document::parse(bytes) else {
        return;
    };
    assert_eq!(document.to_bytes(), bytes);
    let hosts: [Host; 2] = ["h", "h:2222"].map(|host| host.parse().unwrap());
    let verdicts = |document: &Document| {
        hosts
            .each_ref()
            .map(|host| verdict(document, host).as_ref().map(discriminant))
    };
    let before = verdicts(&document);

    if document
        .remove(&"other".parse().unwrap())
        .removed
        .is_empty()
    {
        assert_eq!(document.to_bytes(), bytes);
    }
    document.hash().unwrap();
    assert_eq!(verdicts(&document), before);

    let (everyone, key) = ("*".parse().unwrap(), KeyLine::new(KEY.clone(), ""));
    document
        .add(Subject::Marked(Marker::Revoked, &everyone), &key)
        .unwrap();
    assert!(
        hosts
            .iter()
            .all(|host| matches!(verdict(&document, host), Some(Verdict::Revoked(_))))
    );
});
