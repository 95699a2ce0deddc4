//! Parsing and editing `keyrack.yml`.

use rack::Env;
use rack::repo::{Edit, File, apply};
use testkit::assert_has;

fn parse(text: &str) -> Result<Vec<String>, rack::Error> {
    let file = File::parse(text.as_bytes(), "keyrack.yml".as_ref())?;
    Ok(file
        .keys()
        .iter()
        .map(|key| format!("{}.{}", key.section, key.name))
        .collect())
}

/// Checks an edit to a file that has the line `org: a` and then `before`.
#[track_caller]
fn check_edit(before: &str, edit: Edit, after: &str) {
    let edited = apply(
        format!("org: a\n{before}").as_bytes(),
        "keyrack.yml".as_ref(),
        &[edit],
    )
    .unwrap();
    assert_eq!(
        String::from_utf8(edited).unwrap(),
        format!("org: a\n{after}")
    );
}

fn add(name: &str) -> Edit {
    Edit::Add(Env::Prod, name.parse().unwrap())
}

fn remove(name: &str) -> Edit {
    Edit::Remove(Env::Prod, name.parse().unwrap())
}

#[test]
fn every_form_of_entry_is_read() {
    let text = "org: a\nother: {any: [thing]}\nenv.all: [A, NO]\nenv.prod:\n  - B: encrypted,ephemeral\n  - key: C\n    grade: ephemeral\n  - D:\nenv.test:\nenv.sudo: [ROOT]\nenv.future: [X]";
    assert_eq!(
        parse(text).unwrap(),
        ["all.A", "all.NO", "prod.B", "prod.C", "prod.D"]
    );
}

#[test]
fn an_invalid_file_names_its_line_and_cause() {
    // Each anchor doubles the one before it.
    let bomb: String = (0..30)
        .map(|n| format!("a{}: &a{} [*a{n}, *a{n}]\n", n + 1, n + 1))
        .collect();
    for (text, cause) in [
        ("env.prod:", "org is missing"),
        (
            "org: Acme",
            "keyrack.yml:1: the org \"Acme\" must start with a lower-case",
        ),
        ("org: a\nkeys: [A]", "keyrack.yml:2: a top-level keys"),
        (
            "org: a\nenv.all: [A]",
            "keyrack.yml:2: env.all needs another",
        ),
        (
            "org: a\nenv.prod:\n  - A\n  - [B]",
            "keyrack.yml:4: a key is",
        ),
        ("org: a\nenv.prod: A", "line 2"),
        ("org: a\nenv.prod: [A]\nenv.prod: [B]", "duplicate"),
        (
            &format!("org: a\nx: {}", "[".repeat(100_000)),
            "keyrack.yml",
        ),
        (
            &format!("org: a\na0: &a0 x\n{bomb}env.prod: [*a30]"),
            "keyrack.yml",
        ),
    ] {
        assert_has(parse(text).unwrap_err(), cause);
    }
}

#[test]
fn adding_keeps_comments_and_layout() {
    check_edit(
        "env.prod: # p\n    - A # a\n\n# t\nenv.test:",
        add("B"),
        "env.prod: # p\n    - A # a\n    - B\n\n# t\nenv.test:",
    );
    check_edit(
        "env.prod:\n- key: A\n  grade: x",
        add("no"),
        "env.prod:\n- key: A\n  grade: x\n- \"no\"\n",
    );
    check_edit(
        "env.prod: [A] # ]\n",
        add("a #b"),
        "env.prod: [A, \"a #b\"] # ]\n",
    );
    check_edit(
        "env.prod: [\n  A,\n  ]\n",
        add("B"),
        "env.prod: [\n  A,\n   B]\n",
    );
    for empty in ["", " ~", " null", " []"] {
        check_edit(
            &format!("env.prod:{empty} # p\nenv.test:\n"),
            add("B"),
            "env.prod: # p\n  - B\nenv.test:\n",
        );
    }
    check_edit("env.prod: [A]", add("A"), "env.prod: [A]");
    check_edit("# end", add("A"), "# end\nenv.prod:\n  - A\n");
    check_edit(
        "",
        Edit::Add(Env::All, "A".parse().unwrap()),
        "env.all:\n  - A\nenv.prod:\n",
    );
}

#[test]
fn removing_keeps_comments_and_layout() {
    check_edit(
        "env.prod:\n  # about\n  - key: A # a\n    grade: x\n  - B\nenv.test: [A]",
        remove("A"),
        "env.prod:\n  # about\n  # a\n  - B\nenv.test: [A]",
    );
    check_edit("env.prod:\n  - A\n  - A: x\n", remove("A"), "env.prod:\n");
    for (name, after) in [("A", "[AB, 'C']"), ("AB", "[A, 'C']"), ("C", "[A, AB]")] {
        check_edit(
            "env.prod: [A, AB, 'C'] # A",
            remove(name),
            &format!("env.prod: {after} # A"),
        );
    }
}

#[test]
fn an_edit_that_would_change_more_is_refused() {
    for text in [
        "org: a\nenv.prod: &keys\n  - A\nenv.test: *keys\n",
        "{org: a, env.test: [A]}",
    ] {
        assert_has(
            apply(text.as_bytes(), "keyrack.yml".as_ref(), &[add("B")]).unwrap_err(),
            "cannot be edited safely",
        );
    }
}
