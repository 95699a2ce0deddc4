//! Storing, unlocking and handing out keys, from one end to the other.

use serde_json::{Value, json};
use testkit::{Run, Terminal, assert_has, savings};

use crate::{PROGRAM, User, each};

#[test]
fn a_key_goes_from_absent_to_locked_to_granted_and_back() {
    let user = User::new();

    assert_eq!(status_of_a(&user, 2), "absent");
    assert_eq!(user.json("status"), json!(null));

    user.set("A --env prod", "one\n");
    assert_eq!(status_of_a(&user, 2), "locked");
    assert_eq!(
        user.home.read(".agent/keyrack.yml"),
        "org: acme\nenv.prod:\n  - A\n"
    );

    user.run("unlock --env prod").ok();
    assert_eq!(status_of_a(&user, 0), "granted");
    assert_eq!(user.run("get --key A --value").ok(), "one");

    user.set("acme.prod.A", "two");
    assert_eq!(status_of_a(&user, 2), "locked");
    assert_eq!(user.stored("A"), "two");
    assert_eq!(
        user.json("relock --key A"),
        json!({ "relocked": ["acme.prod.A"] })
    );

    user.run("unlock --env prod --key A").ok();
    assert_eq!(
        user.json("del --key A --env prod"),
        json!({ "slug": "acme.prod.A", "effect": "deleted" })
    );
    assert_eq!(status_of_a(&user, 2), "absent");
    assert_eq!(
        user.home.read(".agent/keyrack.yml"),
        "org: acme\nenv.prod:\n"
    );
    assert_eq!(user.json("del --key A --env prod")["effect"], "not_found");
}

/// What `get` says of the key `A`. It must exit with `exit_status`.
#[track_caller]
fn status_of_a(user: &User, exit_status: i32) -> Value {
    let attempt = user
        .run("get --key A --env prod --json")
        .exits(exit_status)
        .json();
    attempt["status"].clone()
}

#[test]
fn values_come_back_byte_for_byte() {
    let user = User::new();
    let binary: Vec<u8> = (0..=255).cycle().take(1 << 20).collect();

    for (flags, input, expected) in [
        ("", &b" a\r\n\n"[..], &b" a\r\n"[..]),
        ("--keep-newline", b"a\n", b"a\n"),
        ("", &binary, &binary),
    ] {
        user.set(&format!("A --env prod {flags}"), input);
        assert!(user.run("get --key A --unlock --value").exits(0).bytes == expected);
    }

    for (input, code, cause) in [
        (Vec::new(), 2, "is empty"),
        (vec![b'a'; (1 << 20) + 1], 1, "1 MiB"),
    ] {
        user.command("set --key A --env prod")
            .feed(input)
            .fails(code, cause);
    }
    user.command("set --key B --env prod --vault os.direct")
        .feed(b"\xff")
        .fails(2, "only UTF-8");
    user.run("run --env prod -- true").fails(2, "NUL");
}

#[test]
fn a_typed_value_is_hidden_and_ctrl_c_stores_nothing() {
    let user = User::new();

    for (keys, status) in [("hunter2\r", 0), ("other\x03", 130)] {
        let mut terminal = Terminal::start(&user.command("set --key A --env prod"));
        assert_eq!(
            terminal
                .expect("Value for acme.prod.A")
                .type_keys(keys)
                .wait(),
            status
        );
        assert!(terminal.is_cooked() && !terminal.screen().contains(&keys[..5]));
    }
    assert_eq!(user.stored("A"), "hunter2");
}

#[test]
fn sudo_is_undeclared_named_short_lived_and_capped() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.set("ROOT --env sudo", "root");
    user.set("ROOT --env sudo --org @all --max-duration 1h", "cross");
    user.set("ROOT --env sudo --org @all --max-duration 5m", "cross");
    assert!(!user.home.read(".agent/keyrack.yml").contains("ROOT"));

    user.home.write(
        ".agent/keyrack.yml",
        "org: acme\nenv.prod: [A]\nenv.sudo: [ROOT]",
    );
    assert_eq!(
        each(&user.json("unlock --env all")["unlocked"], "slug"),
        ["acme.prod.A"]
    );

    for command in [
        "unlock --env sudo",
        "source --env sudo",
        "get --for repo --env sudo",
        "run --env sudo -- true",
    ] {
        user.run(command).fails(1, "--key");
    }
    user.run("unlock --env sudo --key ROOT")
        .fails(0, "capped at 5m");

    let status = user.json("status");
    let minutes = status["keys"]
        .as_array()
        .unwrap()
        .iter()
        .map(|key| key["ttlLeftMs"].as_u64().unwrap().div_ceil(60_000));
    assert_eq!(minutes.collect::<Vec<_>>(), [540, 30, 5]);
    assert_eq!(
        user.run("get --key ROOT --env sudo --org @all --value")
            .ok(),
        "cross"
    );
    assert_eq!(
        user.json("relock --env sudo")["relocked"],
        json!(["@all.sudo.ROOT", "acme.sudo.ROOT"])
    );
}

#[test]
fn owners_are_apart_wherever_the_flag_stands() {
    let user = User::new();
    user.set("A --env prod", "mine");
    user.run("--for robot init").ok();
    user.set("A --env prod --for robot", "theirs");
    user.run("unlock --env prod").ok();
    user.run("--owner robot get --key A").exits(2);

    user.run("unlock --env prod --owner robot").ok();
    assert_eq!(user.run("--for robot get --key A --value").ok(), "theirs");
    assert_eq!(user.run("get --key A --owner default --value").ok(), "mine");

    for bad in [
        "get --key A --for robot",
        "init --owner ../x",
        "--owner a list --owner b",
    ] {
        user.run(bad).exits(1);
    }
    assert_eq!(
        user.json("daemon prune --owner @all")["pruned"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
}

#[test]
fn lookups_fall_back_to_all_and_then_the_variable() {
    let user = User::new();
    user.set("SHARED --env all", "shared");
    user.set("TWICE --env prod", "p");
    user.set("TWICE --env test", "t");
    user.set("CROSS --env prod --org @all", "cross");
    assert_eq!(
        each(&user.json("unlock --env prod")["unlocked"], "slug"),
        ["acme.all.SHARED", "acme.prod.TWICE", "@all.prod.CROSS"]
    );
    assert_eq!(
        user.json("get --key SHARED --env test")["grant"]["slug"],
        "acme.all.SHARED"
    );
    assert_eq!(
        user.command("get --key TWICE --env test --value")
            .env("TWICE", "variable")
            .run()
            .ok(),
        "variable"
    );
    user.run("get --key CROSS --env prod").exits(2);

    for (bad, cause) in [
        ("get --key TWICE", "--env is required"),
        ("unlock", "--env is required"),
        ("get --key acme.prod.TWICE --env test", "not in the env"),
        ("get --key other.prod.TWICE", "not of the org"),
        ("get --key TWICE --env prod --org other", "--org must be"),
        ("unlock --env prod --duration 1d", "a duration is"),
        ("source --env all", "one variable"),
        ("init --org Acme", "lower-case"),
    ] {
        user.run(bad).fails(1, cause);
    }

    user.home.sh("rm -r .git");
    assert_eq!(
        each(&user.json("unlock --env prod")["unlocked"], "slug"),
        ["@all.prod.CROSS"]
    );
    user.command("set --key A --env prod")
        .feed("x")
        .fails(2, "keyrack init --org");
}

#[test]
fn extends_allows_diamonds_but_not_cycles() {
    let user = User::new();
    user.home.write(
        "base.yml",
        "org: other\nenv.all: [BASE]\nenv.prod:\n  - key: OPTIONAL\n    is-optional-if-has: EXCUSE",
    );
    user.home.write(
        "left.yml",
        "org: other\nextends: [base.yml]\nenv.prod: [LEFT]",
    );
    user.home.write(
        "right.yml",
        "org: other\nextends: [base.yml]\nenv.test: [RIGHT]",
    );
    let padding: String = (0..500).map(|n| format!("  - KEY_{n}\n")).collect();

    for (saving, bytes) in savings(&format!(
        "org: acme\nextends: [left.yml, right.yml]\nenv.camp:\n{padding}"
    )) {
        if saving != "indented" {
            user.home.write(".agent/keyrack.yml", bytes);
            let attempts = user.run("get --for repo --env prod --json").exits(2).json();
            assert_eq!(
                each(&attempts, "slug"),
                ["acme.prod.LEFT", "acme.prod.BASE", "acme.prod.OPTIONAL"],
                "{saving}"
            );
            assert_eq!(
                user.run("get --key KEY_7 --json").json()["slug"],
                "acme.camp.KEY_7"
            );
        }
    }

    let source = |excuse| {
        user.command("source --env prod")
            .envs([("BASE", "b"), ("LEFT", "l"), ("EXCUSE", excuse)])
            .run()
    };
    assert_eq!(source("").exits(2).stdout, "");
    assert_eq!(source("yes").ok(), "export LEFT='l'\nexport BASE='b'\n");

    user.set("ROLE --env test --at right.yml", "r");
    assert_eq!(user.stored("ROLE"), "r");

    user.home
        .write("base.yml", "org: other\nextends: [left.yml]");
    user.run("get --for repo --env prod").fails(1, "cycle");

    user.home.sh("rm base.yml");
    user.run("get --for repo --env prod")
        .fails(1, "right.yml:2: cannot extend base.yml");
}

#[test]
fn run_becomes_the_command_or_runs_nothing() {
    let user = User::new();
    user.set("A --env prod", "it's\n$x");
    user.set("TOKEN --env prod", "ghp_long");
    user.run("run --env prod -- touch ran")
        .fails(2, "acme.prod.A is locked");
    user.run("run --env prod --unlock -- touch ran")
        .fails(2, "blocked");
    assert!(!user.home.join("ran").exists());

    let script = format!(
        "echo $$; exec {PROGRAM} run --env prod --key A -- sh -c 'echo $$ \"$A$TOKEN\"; exit 9'"
    );
    let ran = user.program("sh").args(["-c", &script]).run().exits(9);
    let (pid, rest) = ran.stdout.split_once('\n').unwrap();
    assert_eq!(rest, format!("{pid} it's\n$x\n"));
    assert_eq!(
        user.run("run --env prod --allow-dangerous -- printenv TOKEN")
            .ok(),
        "ghp_long\n"
    );
    assert_eq!(
        user.run("source --env prod --lenient").ok(),
        "export A='it'\\''s\n$x'\n"
    );
    user.run("run --env prod --key A -- ./missing").exits(127);
}

#[test]
fn import_stores_all_or_none_and_fill_asks_for_the_rest() {
    let user = User::new();
    user.home.write(".env", "A=$HOME\nbroken\n");
    user.run("import .env --env test").fails(1, ".env:2");
    assert_eq!(user.json("list"), json!({}));

    user.home
        .write(".env", "A=$HOME\nexport B=\"two\nlines\"\nEMPTY=\n");
    user.run("import .env --env test").ok();
    assert_eq!(
        ["A", "B", "EMPTY"].map(|name| user.stored(name)),
        ["$HOME", "two\nlines", ""]
    );

    user.home.write(
        ".agent/keyrack.yml",
        "org: acme\nenv.all: [SHARED]\nenv.test: [A, C]",
    );
    user.command("fill --env test")
        .feed("s\nghp_long\n")
        .fails(2, "--allow-dangerous");

    let mut terminal = Terminal::start(&user.command("fill --env test"));
    assert_eq!(
        terminal
            .expect("Value for acme.test.C")
            .type_keys("typed\r")
            .wait(),
        0
    );

    user.command("fill --env test --key A --refresh")
        .feed("new")
        .ok();
    assert_eq!(
        ["acme.all.SHARED", "A", "C"].map(|name| user.stored(name)),
        ["s", "new", "typed"]
    );
}

#[test]
fn no_other_output_or_file_holds_a_secret() {
    let user = User::new();
    let mut output = String::new();

    for flags in ["", "--json"] {
        for command in [
            "set --key A --env prod",
            "set --key B --env prod --vault os.daemon",
            "set --key C=hunter2 --env prod",
            "set --key C --env prod hunter2",
            "set --key C --env prod --value=hunter2",
            "unlock --env prod",
            "status",
            "list",
            "log",
            "doctor",
            "recipient get",
            "recipient set --label x --pubkey AGE-SECRET-KEY-1hunter2",
            "get --for repo --env prod --output vibes",
        ] {
            // The JSON of `get` is meant to hold the value.
            let flags = if command.starts_with("get") {
                ""
            } else {
                flags
            };
            let ran = user.command(&format!("{command} {flags}")).feed("hunter2");
            output += &(ran.stdout + &ran.stderr);
        }
    }
    output += &user
        .elsewhere(2)
        .run("list")
        .fails(1, "encrypted to:\n  default (age) age1")
        .stderr;
    assert!(
        !output.contains("hunter2") && !output.contains("SECRET-KEY"),
        "{output}"
    );
    assert_eq!(
        user.home
            .sh("grep -rl -e hunter2 -e SECRET-KEY .rhachet .agent || :"),
        ""
    );
    assert_eq!(user.home.sh("find .rhachet run -perm /077"), "");
}

#[test]
fn the_log_says_who_did_what_and_stays_small() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.program("sh")
        .args(["-c", &format!("{PROGRAM} get --key A --unlock; true")])
        .run()
        .ok();
    let events = user.json("log --key A");
    assert_eq!(each(&events, "action"), ["set", "unlock", "read"]);
    assert_eq!(events[2]["program"], json!("keyrack"));
    assert_eq!(events[2]["parent"], json!("sh"));
    assert_has(user.run("log -n 1").ok(), "read   acme.prod.A by keyrack");

    let log = ".rhachet/keyrack/meta/owner=default/log.jsonl";

    for _ in 0..2 {
        user.home.write(log, "\n".repeat(512 << 10));
        user.run("get --key A").ok();
    }
    assert_eq!(each(&user.json("log"), "action"), ["read"]);
}

#[test]
fn the_schema_in_the_docs_is_current() {
    let docs = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../docs/schemas/keyrack.json"
    ))
    .unwrap();
    assert!(
        User::bare().run("schema").ok() == docs,
        "run: keyrack schema > docs/schemas/keyrack.json"
    );
}
