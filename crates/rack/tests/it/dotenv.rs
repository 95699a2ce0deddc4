//! Reading `.env` files, and writing `export` lines.

use proptest::prelude::*;
use rack::{Secret, dotenv, shell};
use testkit::{Home, assert_has, savings};

fn parse(text: &str) -> Result<Vec<String>, rack::Error> {
    let assignments = dotenv::parse(text.as_bytes(), ".env".as_ref())?;
    Ok(assignments
        .iter()
        .map(|(name, value)| format!("{name}={}", String::from_utf8_lossy(value.expose())))
        .collect())
}

#[test]
fn values_are_read_as_written_and_never_expanded() {
    for (line, expected) in [
        ("export\tA = b c  # note", "A=b c"),
        ("A=$HOME${B}`id`$(id)#x=y", "A=$HOME${B}`id`$(id)#x=y"),
        ("A=#x", "A=#x"),
        ("A= # note", "A="),
        (r#"A='a\n "b" # $c' # note"#, r#"A=a\n "b" # $c"#),
        (r#"A="a\n\"b\" \$c $d \q\\""#, "A=a\n\"b\" $c $d \\q\\"),
        ("A=\"one\n\n# two\n  B=3\"", "A=one\n\n# two\n  B=3"),
        (r"A='it'\''s'", "A=it's"),
        ("export=1", "export=1"),
        ("A=1\n# note\n\nA=2", "A=2"),
    ] {
        assert_eq!(parse(line).unwrap(), [expected]);
    }
}

#[test]
fn errors_give_the_line_and_never_its_text() {
    for (text, cause) in [
        ("A=1\nhunter2", ".env:2: expected NAME=VALUE"),
        ("hunter2 x=1", ".env:1: a name"),
        ("\nA='hunter2\nB=1", ".env:2: a quote is never closed"),
        ("A='x'hunter2", ".env:1: there is text after"),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert_has(&error, cause);
        assert!(!error.contains("hunter2"));
    }
}

#[test]
fn a_file_reads_however_it_was_saved() {
    let home = Home::new();
    let text = "A=caf\u{e9}\nB=\"x\"\n";

    for (saving, bytes) in savings(text) {
        let expected = dotenv::parse(text.as_bytes(), "".as_ref()).unwrap();
        assert_eq!(
            dotenv::read(&home.write(".env", bytes)).unwrap(),
            expected,
            "{saving}"
        );
    }
}

#[test]
fn only_what_a_shell_can_hold_is_exported() {
    for (name, value) in [("a.b", "x"), ("1A", "x"), ("A;touch x", "x"), ("A", "a\0b")] {
        assert!(
            shell::export(&name.parse().unwrap(), &value.as_bytes().into()).is_err(),
            "{name}"
        );
    }
}

/// Short values made of the bytes that mean something to a shell.
fn awkward_values() -> impl Strategy<Value = Vec<u8>> {
    let bytes = prop::sample::select(b"a'\"\\$`!\n\r ;()\x01\xff".to_vec());
    prop::collection::vec(bytes, 0..12)
}

proptest! {
    #![proptest_config(testkit::seeded(100))]

    #[test]
    fn a_shell_reads_an_export_back_exactly(value in awkward_values()) {
        let line = shell::export(&"A".parse().unwrap(), &Secret::from(value.clone())).unwrap();

        let home = Home::new();
        home.write("exports", line.expose());
        home.sh("eval \"$(cat exports)\"; printf %s \"$A\" >back");
        prop_assert_eq!(std::fs::read(home.join("back")).unwrap(), value);
    }
}
