//! A migrated bottle grants no more than the old one, and loses nothing without a note.

use manifest::Error;
use manifest::bottle::{Bottle, Migration};
use testkit::{Key, assert_has};

const PARENT: &str = "ssh:
  known_hosts: [host ssh-ed25519 AAAA]
  config: [{ Host: a, Hostname: a, Port: 22, User: git, IdentityFile: /parent }]
";
const GATE: &str = "git-gate:
  repos:
    r: { url: 'git@host:r', identity: /key, host_key: ssh-ed25519 AAAA }
";

fn migrate(text: &str) -> Result<Migration, Error> {
    Migration::from_bytes(text, "b.yml", None)
}

fn noted_fields(text: &str) -> Vec<String> {
    let notes = migrate(text).unwrap().notes;
    notes.iter().map(|note| note.field().into()).collect()
}

#[test]
fn empty_lists_still_keep_out_the_parent_s_keys() {
    for old in [
        "extends: base\ngit: []\nssh:\n  config: []\n  known_hosts: []\n",
        r#"{ "bottles": { "b": { "ssh": { "config": [], "known_hosts": [] } } } }"#,
    ] {
        let child: Bottle = migrate(old).unwrap().text.parse().unwrap();
        let merged = child.inherit(PARENT.parse().unwrap());

        assert!(merged.stanzas().is_empty(), "{old}");
        assert!(merged.known_hosts().is_empty(), "{old}");
    }
}

#[test]
fn missing_lists_still_inherit() {
    let child: Bottle = migrate("git: []\n").unwrap().text.parse().unwrap();
    assert_eq!(child.inherit(PARENT.parse().unwrap()).stanzas().len(), 1);
}

#[test]
fn an_empty_list_is_not_filled_if_that_would_let_the_parent_s_keys_in() {
    for key in ["config", "known_hosts"] {
        let orphan = format!("{GATE}ssh:\n  {key}: []\n");
        assert!(migrate(&orphan).is_ok());

        let error = migrate(&format!("extends: base\n{orphan}")).unwrap_err();
        assert_eq!(error.field(), format!("ssh.{key}"));
        assert_has(error, "keeps out the parent's entries");
    }
}

#[test]
fn whatever_is_dropped_is_noted() {
    assert_eq!(
        noted_fields("git: []\nssh:\n  agent: true\n"),
        ["ssh.agent"]
    );

    let extra = GATE.replace("{ url", "{ depth: 1, url");
    assert!(noted_fields(&extra).contains(&"git-gate.repos.r.depth".into()));

    let two_users = "git:\n  user: { name: a }\ngit-gate:\n  user: { name: b }\n";
    assert_eq!(noted_fields(two_users), ["git-gate.user"]);
}

#[test]
fn a_key_that_is_more_than_a_path_is_noted() {
    for (fields, noted) in [
        ("key: { provider: static, path: /key }", &[][..]),
        ("identity: /key, key: { path: /other }", &["key"]),
        ("key: { provider: forge, path: /key }", &["key.provider"]),
        ("key: { path: /key, token_env: T }", &["key.token_env"]),
    ] {
        let old = GATE
            .replace("identity: /key", fields)
            .replace("ssh-ed25519 AAAA", &Key::new(1).to_string());
        let expected: Vec<_> = noted
            .iter()
            .map(|field| format!("git-gate.repos.r.{field}"))
            .collect();
        assert_eq!(noted_fields(&old), expected);
    }
}

#[test]
fn the_rest_of_a_file_of_many_bottles_is_noted() {
    let old = r#"{ "bottles": { "a": { "git": [] }, "b": {} }, "agents": {} }"#;
    assert_eq!(noted_fields(old), ["bottles.b", "agents"]);
}

#[test]
fn lost_comments_and_characters_are_noted() {
    for (old, lines) in [
        (
            &b"# Kept.\nenv: {} # Kept.\ngit: []\n# Kept.\n"[..],
            &[][..],
        ),
        (b"git-gate:\n  # Lost.\n  repos: {}\n", &[2]),
        (b"git-gate:\n  repos: {} # Lost.\n", &[2]),
        (br#"{ "git": [], "env": { "A": "ssh://h/*" } }"#, &[]),
        (b"{\n\"git\": []\n// Lost.\n}", &[3]),
        (b"git: []\n# Caf\xe9\n", &[2]),
    ] {
        let notes = Migration::from_bytes(old, "b.yml", None).unwrap().notes;
        let noted: Vec<_> = notes.iter().map(Error::line).collect();
        assert_eq!(noted, lines, "{}", old.escape_ascii());
    }
}

#[test]
fn a_child_that_cleared_its_remotes_is_told_that_it_now_inherits_keys() {
    let notes = migrate("extends: base\ngit: []\n").unwrap().notes;
    assert_has(&notes[0], "no longer keeps out the parent's keys");

    assert!(noted_fields("extends: base\ngit: []\nssh:\n  config: []\n").is_empty());
}

#[test]
fn two_remotes_cannot_share_a_name_in_either_order() {
    let legacy = "    host: { Name: r, Upstream: 'git@host:old' }\n";
    let plain = "    r: git@host:new\n";

    for remotes in [[legacy, plain], [plain, legacy]] {
        let error = migrate(&format!("git:\n  remotes:\n{}", remotes.concat())).unwrap_err();
        assert_eq!(error.message(), "another remote is named r too");
    }
}

#[test]
fn keys_keep_their_order_whatever_the_features_of_serde_json() {
    let old = r#"{ "env": { "Z": "1", "A": "2" }, "git": [
        { "Name": "z", "Upstream": "git@h:z", "IdentityFile": "/k" },
        { "Name": "a", "Upstream": "git@h:a" }
    ] }"#;

    let new: String = migrate(old).unwrap().text.split_whitespace().collect();

    let expected = concat!(
        r#"{"env":{"Z":"1","A":"2"},"git":{"remotes":{"z":"git@h:z","a":"git@h:a"}},"ssh":{"#,
        r#""config":[{"Host":"h","Hostname":"h","Port":22,"User":"git","IdentityFile":"/k"}]}}"#,
    );
    assert_eq!(new, expected);
}
