//! Stores and a transcript from rhachet's keyrack, and the real age.

use serde_json::Value;
use testkit::{Key, Run, Terminal, vectors};

use crate::{User, keyring};

fn read(name: &str) -> String {
    std::fs::read_to_string(vectors("keyrack-original").join(name)).unwrap()
}

fn copy_of(home: &str) -> User {
    let user = User::bare();
    let folder = vectors("keyrack-original");
    user.home.sh(&format!(
        "cp -R {0}/{home}/. {0}/repo/. .; chmod -R u+w .; chmod 600 .ssh/*",
        folder.display()
    ));
    user
}

/// A value that one of the original's stores holds.
struct Expected {
    home: String,
    owner: String,
    slug: String,
    value: String,
}

impl Expected {
    fn parse(line: &str) -> Self {
        let [home, owner, slug, _, value] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        Self {
            home: home.into(),
            owner: owner.into(),
            slug: slug.into(),
            value: serde_json::from_str(value).unwrap(),
        }
    }
}

fn expected() -> Vec<Expected> {
    read("expected.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(Expected::parse)
        .collect()
}

/// The value to feed to a command of the transcript. Any will do for a key that is not kept.
fn value_for(words: &str) -> String {
    let owner = if words.contains("mechanic") {
        "mechanic"
    } else {
        "default"
    };

    for row in expected() {
        let name = row.slug.rsplit('.').next().unwrap();
        if row.owner == owner && words.contains(&format!("--key {name} ")) {
            return row.value;
        }
    }

    "x".into()
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn every_value_of_the_original_s_stores_reads_back() {
    assert_eq!(expected().len(), 12);

    for Expected {
        home,
        owner,
        slug,
        value,
    } in expected()
    {
        let user = copy_of(&home);
        let snapshot = || {
            user.home
                .sh("find .rhachet -type f ! -path '*/meta/*' | sort | xargs cksum")
        };
        let before = snapshot();
        let mut terminal =
            Terminal::start(&user.command(&format!("unlock --owner {owner} --key {slug}")));
        if home == "home-passphrase" {
            terminal.expect("passphrase").type_keys("test-passphrase\r");
        }
        assert_eq!(terminal.wait(), 0);
        assert_eq!(
            user.run(&format!(
                "get --owner {owner} --key {slug} --allow-dangerous --value"
            ))
            .ok(),
            value
        );
        assert_eq!(snapshot(), before);
    }
}

/// The JSON with what varies, and our own wording, reduced to its type.
fn shape(value: &Value, field: &str) -> Value {
    let varies =
        field.ends_with("At") || ["message", "fix", "socketPath", "ttlLeftMs"].contains(&field);
    match value {
        Value::Object(map) => map
            .iter()
            .map(|(name, value)| (name.clone(), shape(value, name)))
            .collect(),
        Value::Array(items) if field == "reasons" => items.iter().all(Value::is_string).into(),
        Value::Array(items) => items.iter().map(|item| shape(item, "")).collect(),
        _ if varies => format!("{:?}", std::mem::discriminant(value)).into(),
        _ => value.clone(),
    }
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn the_transcript_replays_apart_from_the_faults() {
    let user = copy_of("home");
    let transcript = read("transcript.txt");
    let mut replayed = 0;
    user.home.sh("rm -r .rhachet .agent");
    user.run("init --org acme").ok();

    for step in transcript.split("$ keyrack ").skip(1) {
        let (words, rest) = step.split_once('\n').unwrap();
        let (output, code) = rest.rsplit_once("\n[exit ").unwrap();
        let value = value_for(words);
        let ran = user
            .command(&words.replace("$HOME/", ""))
            .feed(format!("{value}\n"));
        replayed += 1;

        // The mech is inferred here; the entry is deleted again to stay in step.
        if words.contains("NOMECH") {
            ran.ok();
            user.run("del --key NOMECH --env prod").ok();
            continue;
        }
        let ran = ran.exits(code[..1].parse().unwrap());
        match words {
            "--owner mechanic get --key API_KEY --env prod --value" => {
                assert_eq!(ran.stdout, "fake-mechanic-secure")
            }
            "relock --key API_KEY --json" => {
                assert_eq!(ran.json()["relocked"][0], "acme.prod.API_KEY")
            }
            _ if words.ends_with("--json") => {
                let mut theirs: Value = serde_json::from_str(output).unwrap();
                if let Some(Value::Array(grants)) = theirs.get_mut("unlocked") {
                    for grant in grants {
                        grant["key"].as_object_mut().unwrap().remove("secret");
                    }
                }
                assert_eq!(shape(&ran.json(), ""), shape(&theirs, ""), "{words}");
            }
            _ if words.ends_with("--value") && ran.code == 0 => {
                assert_eq!(ran.stdout, output, "{words}")
            }
            _ => {}
        }
    }
    assert_eq!(replayed, transcript.matches("\n[exit ").count());

    // What was written has the original's files, and the original's manifest.
    let files = |user: &User| {
        user.home
            .sh("find .rhachet -type f ! -path '*/meta/*' | sort")
    };
    assert_eq!(files(&user), files(&copy_of("home")));

    let sealed = user.home.read(".rhachet/keyrack/keyrack.host.age");
    let ours = serde_json::from_slice(&keyring(&user).open(sealed.as_bytes()).unwrap()).unwrap();
    let theirs = serde_json::from_str(&read("manifest.default.decrypted.json")).unwrap();
    assert_eq!(shape(&ours, ""), shape(&theirs, ""));
}

#[test]
#[ignore = "needs age and age-keygen"]
fn age_opens_the_store_and_keyrack_opens_what_age_writes() {
    let user = User::new();
    user.set("A --env prod", "ours");
    user.home.sh("age-keygen -o identity 2>&1");
    user.home.write("key", Key::new(2).private_file());
    user.run("recipient set --label native --pubkey identity")
        .ok();
    user.run("recipient set --label ssh --pubkey key --stanza ssh")
        .ok();
    let secret = user.home.sh("ls .rhachet/keyrack/vault/os.secure/*/*");

    for identity in ["identity", "key"] {
        assert_eq!(
            user.home.sh(&format!("age -d -i {identity} {secret}")),
            "ours"
        );

        testkit::assert_has(
            user.home.sh(&format!(
                "age -d -i {identity} .rhachet/keyrack/keyrack.host.age"
            )),
            "\"acme.prod.A\"",
        );
    }

    user.home.sh(&format!(
        "printf theirs | age -a -r '{}' >{secret}",
        Key::new(1)
    ));
    assert_eq!(user.stored("A"), "theirs");
}
