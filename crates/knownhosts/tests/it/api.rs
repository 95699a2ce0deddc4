//! What a program that depends on this crate expects to be able to write.

use std::collections::BTreeSet;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;

use knownhosts::{
    Algorithm, Document, EditError, ErrorKind, Host, HostError, KnownHosts, Location, Marker,
    Matches, Obstacle, Patterns, Refusal, Sources, TextError, Verdict,
};
use testkit::{Home, Key};

use crate::judge;

#[test]
fn types_have_the_standard_traits() {
    fn is_value<T: Clone + Debug + Display + Hash + Ord + std::str::FromStr + Send + Sync>() {}
    fn is_error<T: Error + Send + Sync + 'static>() {}
    fn is_shareable<T: Clone + Debug + Send + Sync>() {}

    is_value::<Host>();
    is_value::<Patterns>();
    is_value::<Marker>();
    is_error::<EditError>();
    is_error::<HostError>();
    is_error::<Obstacle>();
    is_error::<Refusal>();
    is_error::<TextError>();
    is_shareable::<(Algorithm, KnownHosts, Matches, Sources)>();

    let hosts: BTreeSet<Host> = ["b", "a:2222", "A"].map(|h| h.parse().unwrap()).into();
    let sorted: Vec<_> = hosts.iter().map(Host::to_string).collect();
    assert_eq!(sorted, ["a", "[a]:2222", "b"]);

    let changed = Verdict::Changed(Location::new(std::path::Path::new("file"), 3));
    assert_eq!(changed.to_string(), "changed (file:3)");
    assert_eq!(Verdict::Unknown.to_string(), "unknown");
}

#[test]
fn documents_parse_from_text_and_collect_into_an_index() {
    let document: Document = format!("h {}", Key::new(1)).parse().unwrap();
    let known: KnownHosts = [("file", document)].into_iter().collect();

    let matches = known.lookup(&"h".parse().unwrap());
    assert_eq!(judge(&matches, Key::new(1)), "Known 1");
}

#[test]
fn an_edit_may_keep_state_and_fail_with_its_caller_s_error() {
    let home = Home::new();
    let path = home.name("file");
    let key = Key::new(1).to_string().parse().unwrap();
    knownhosts::append_key(&path, &"h".parse().unwrap(), &key).unwrap();

    let mut calls = 0;
    knownhosts::edit(path.as_ref(), |_| {
        calls += 1;
        Ok(())
    })
    .unwrap();
    assert_eq!(calls, 1);

    let failed = knownhosts::try_edit(&path, |document| {
        document.remove(&"h".parse().unwrap());
        Err::<(), io::Error>(io::Error::other("mine"))
    });
    assert_eq!(failed.unwrap().unwrap_err().to_string(), "mine");
    assert_eq!(Document::load(&path).unwrap().records().count(), 1);
}

#[test]
fn an_error_leads_to_its_cause() {
    let error = Document::load(Home::new().join("missing")).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Read(_)));

    let error = EditError::from(error);
    assert!(error.source().unwrap().is::<io::Error>());
}

#[test]
fn values_are_serialised_as_their_text_and_checked_when_read() {
    use serde_json::{from_value, json, to_value};

    let host: Host = "H:2222".parse().unwrap();
    assert_eq!(to_value(&host).unwrap(), "[h]:2222");
    assert_eq!(from_value::<Host>(json!("[h]:2222")).unwrap(), host);
    assert_eq!(
        from_value::<Marker>(json!("@revoked")).unwrap(),
        Marker::Revoked
    );
    assert!(from_value::<Host>(json!("a,b")).is_err());
    assert!(from_value::<Patterns>(json!("a\nb")).is_err());

    let key = Key::new(1).to_string();
    let matches = crate::matches(format!("h {key}"), "h");
    assert_eq!(
        to_value(matches.verdict(&key.parse().unwrap(), testkit::at(0))).unwrap(),
        json!({"verdict": "known", "file": "known_hosts", "line": 1})
    );
    assert_eq!(to_value(matches.entries()).unwrap()[0]["key"], key);
}
