//! Bottles: parsing, errors, inheritance and migration.

use manifest::Error;
use manifest::bottle::{Bottle, Migration, migrate};
use proptest::prelude::*;
use serde_json::{Value, json};
use testkit::{assert_has, savings};

const YAML: &str = "git:
  remotes:
    repo: ssh://git@192.0.2.10:30009/owner/repo.git
ssh:
  known_hosts:
    - [192.0.2.10]:30009 ssh-ed25519 AAAA
  config:
    - Host: gitea
      Hostname: 192.0.2.10
      Port: 30009
      User: git
      IdentityFile: ~/.ssh/gitea
";

fn parse(text: impl AsRef<[u8]>, name: &str) -> Result<Bottle, Error> {
    Bottle::parse(text.as_ref(), name.as_ref())
}

fn migrate_markdown(text: &str) -> Result<Migration, Error> {
    migrate(text.as_bytes(), "b.md".as_ref(), None)
}

fn stanza() -> Value {
    json!({ "Host": "gitea", "Hostname": "192.0.2.10", "Port": 30009, "User": "git", "IdentityFile": "~/.ssh/gitea" })
}

/// Parses a bottle whose one stanza has `field` set to `value`.
fn parse_stanza_with(field: &str, value: Value) -> Result<Bottle, Error> {
    let mut stanza = stanza();
    stanza[field] = value;
    parse(
        json!({ "ssh": { "config": [stanza] } }).to_string(),
        "b.json",
    )
}

/// Everything that is rendered from a bottle, as one string to compare.
fn render(bottle: &Bottle) -> String {
    let git = bottle.git_config(&"git://gate".parse().unwrap());
    bottle.ssh_config(|_| "/key".into()) + &git + &bottle.known_hosts().concat()
}

#[test]
fn every_syntax_and_saving_gives_one_bottle() {
    let expected = render(&parse(YAML, "b.yml").unwrap());
    assert!(expected.starts_with(
        "Host gitea\n    Hostname 192.0.2.10\n    Port 30009\n    User git\n    IdentityFile /key\n"
    ));

    let json = format!(
        "// A note\n{{\"git\": {{\"remotes\": {{\"repo\": \"ssh://git@192.0.2.10:30009/owner/repo.git\",}}}},\n\
         \"ssh\": {{\"known_hosts\": [\"[192.0.2.10]:30009 ssh-ed25519 AAAA\"], \"config\": [{}]}}}}\n",
        stanza()
    );

    for (text, name) in [
        (YAML.into(), "b.yml"),
        (format!("---\n{YAML}---\nProse.\n"), "b.md"),
        (json, "b.json"),
    ] {
        for (how, bytes) in savings(&text) {
            match parse(bytes, name) {
                Ok(bottle) => assert_eq!(render(&bottle), expected, "{name}, {how}"),
                // The indentation has a tab, which YAML forbids.
                Err(error) => {
                    assert!(
                        how == "indented" && error.to_string().contains("YAML"),
                        "{error}"
                    )
                }
            }
        }
    }
}

#[test]
fn a_fault_is_named_with_its_line_and_field() {
    for (from, to, message) in [
        (
            "Port: 30009",
            "Port: 70000",
            "b.yml:10: ssh.config[0].Port: expected an integer from 1 to 65535",
        ),
        ("Port: 30009", "Port: 0", "b.yml:10: ssh.config[0].Port"),
        ("Port: 30009", "Port: \"22\"", "expected an integer"),
        ("Port: 30009", "Port: true", "expected an integer"),
        (
            "User: git",
            "User: ''",
            "b.yml:11: ssh.config[0].User: expected a string that is not empty",
        ),
        (
            "      User: git\n",
            "",
            "b.yml:8: ssh.config[0]: User is missing",
        ),
        (
            "User: git",
            "ProxyCommand: nc",
            "ProxyCommand: this directive is not allowed",
        ),
        (
            "User: git",
            "Include: x",
            "Include: this directive is not allowed",
        ),
        (
            "User: git",
            "Match: all",
            "Match: this directive is not allowed",
        ),
        (
            "known_hosts",
            "known_host",
            "b.yml:5: ssh.known_host: unknown field; did you mean \"known_hosts\"?",
        ),
        ("ssh:\n", "shh:\n", "did you mean \"ssh\"?"),
        (
            "[192.0.2.10]:30009 ssh-ed25519 AAAA",
            "''",
            "ssh.known_hosts[0]: expected a string that is not empty",
        ),
        (
            "~/.ssh/gitea",
            "'-----BEGIN OPENSSH PRIVATE KEY-----'",
            "b.yml:12: a private key does not belong",
        ),
        ("~/.ssh/gitea", "~other/key", "only ~/ is expanded"),
        (
            "ssh://git@192.0.2.10:30009/owner/repo.git",
            "7",
            "git.remotes.repo: expected a string",
        ),
        (
            "ssh://git@192.0.2.10:30009/owner/repo.git",
            "nowhere",
            "expected an upstream URL",
        ),
        (
            "ssh://git@192.0.2.10:30009/owner/repo.git",
            "{ Name: x }",
            "lace-ssh bottle migrate b.yml",
        ),
    ] {
        let text = YAML.replacen(from, to, 1);
        assert_has(parse(text, "b.yml").unwrap_err(), message);
    }

    assert_has(
        parse("---\nssh: {}\n", "b.md").unwrap_err(),
        "no closing ---",
    );
    assert_has(parse(YAML, "b.md").unwrap_err(), "between two --- lines");
    assert_has(
        parse(format!("---\nenv: {{}}\n---\n{YAML}"), "b.yml").unwrap_err(),
        "one YAML document",
    );

    let other = "    - { Host: a GITEA, Hostname: b, Port: 1, User: c, IdentityFile: d }";
    assert_has(
        parse(format!("{YAML}{other}"), "b.yml").unwrap_err(),
        "GITEA is already listed",
    );
}

#[test]
fn the_limits_are_refused() {
    let deep = "[".repeat(100_000);
    assert_has(
        parse(
            format!("{{\"env\": {}{}}}", &deep[..70], "]".repeat(70)),
            "b.json",
        )
        .unwrap_err(),
        "64 levels",
    );
    assert!(parse(format!("{{\"env\": {deep}"), "b.json").is_err());
    assert!(parse(format!("env: {deep}"), "b.yml").is_err());
    assert_has(
        parse(" ".repeat((4 << 20) + 1), "b.yml").unwrap_err(),
        "4 MiB",
    );

    // The "billion laughs": each alias doubles the size of the one before it.
    let mut laughs = "a0: &a0 [x, x]\n".to_owned();
    for n in 1..30 {
        laughs += &format!("a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1);
    }
    assert!(parse(laughs, "b.yml").is_err());
}

fn parent() -> Bottle {
    let text = format!("{YAML}env: {{ A: a, B: b }}\negress: {{ x: 1 }}\n");
    parse(text, "p.yml").unwrap()
}

fn child(text: &str) -> Bottle {
    parse(text, "c.yml").unwrap().inherit(parent())
}

#[test]
fn a_child_overrides_adds_or_clears() {
    assert_eq!(render(&child("")), render(&parent()));

    let overridden = child(&YAML.replace("Port: 30009", "Port: 22"));
    let ports: Vec<_> = overridden
        .stanzas()
        .iter()
        .map(|stanza| stanza.port)
        .collect();
    assert_eq!(ports, [22]);

    let cleared =
        child("git: { remotes: {} }\nssh: { config: [] }\nenv: { B: c }\negress: { y: 2 }");
    assert!(cleared.remotes().is_empty() && cleared.stanzas().is_empty());
    assert_eq!(cleared.known_hosts().len(), 1);
    assert_eq!(
        json!(cleared.other),
        json!({ "env": { "A": "a", "B": "c" }, "egress": { "y": 2 } })
    );
}

#[test]
fn migration_keeps_every_other_line() {
    let old = "---\n# Mine.\nenv:\n  TOKEN: ? prompt\n\ngit:\n  remotes:\n    gitea:\n      Name: repo\n      \
               Upstream: ssh://git@192.0.2.10:30009/owner/repo.git\n      IdentityFile: ~/.ssh/gitea\n      \
               KnownHostKey: ssh-ed25519 AAAA\n\n# Routes.\negress: {}\n---\nProse.\n";
    let new = migrate_markdown(old).unwrap().text;
    assert!(
        new.starts_with("---\n# Mine.\nenv:\n  TOKEN: ? prompt\n\ngit:\n"),
        "{new}"
    );
    assert!(
        new.ends_with("\n\n# Routes.\negress: {}\n---\nProse.\n"),
        "{new}"
    );

    let migrated = parse(&new, "b.md").unwrap();
    let modern = parse(YAML, "b.yml").unwrap();
    assert_eq!(migrated.remotes(), modern.remotes());
    assert_eq!(migrated.known_hosts(), modern.known_hosts());

    let hosts: Vec<_> = migrated
        .stanzas()
        .iter()
        .map(|stanza| &stanza.host)
        .collect();
    assert_eq!(hosts, ["gitea", "192.0.2.10"]);

    assert_eq!(migrate_markdown(&new).unwrap().text, new);
}

#[test]
fn migration_loses_no_block_and_clears_no_parent() {
    let without_repos = migrate_markdown("---\ngit-gate:\n  user: { name: a }\n---\n").unwrap();
    assert!(!without_repos.text.contains("remotes"));

    let on_one_line = migrate_markdown("---\n{ env: { A: b }, git-gate: {} }\n---\n");
    assert_has(on_one_line.unwrap_err(), "lines of its own");
}

proptest! {
    #![proptest_config(testkit::seeded(500))]

    #[test]
    fn no_value_adds_a_directive(field in "Host|Hostname|User", value in "[a-c \n\r\t\"'#%=$`\\\\-]{1,4}") {
        if let Ok(bottle) = parse_stanza_with(&field, value.into()) {
            let config = bottle.ssh_config(|_| "/key".into());
            prop_assert_eq!(config.lines().count(), 7);
            prop_assert!(!config.contains(|c| "\r\t\"'#%=$`\\".contains(c)) && !config.contains(" -"));
        }
    }
}
