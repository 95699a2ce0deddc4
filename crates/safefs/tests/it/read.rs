//! Reading files, decoding their text, and checking their owners.

use proptest::prelude::*;
use safefs::{ErrorKind, Input, Limit, Owner, Printable, Text, TextError, check_private, lines};
use testkit::{Home, assert_has, savings};

fn open(home: &Home, name: &str) -> Input {
    Input::open(&home.join(name), Limit::TRUST_FILE).unwrap()
}

#[test]
fn every_saving_gives_the_same_words() {
    for (name, bytes) in savings("one caf\u{e9}\ntwo\n") {
        let text = Text::decode(bytes).unwrap();
        let words: Vec<_> = lines(text.as_bytes())
            .map(|l| l.content.trim_ascii())
            .filter(|l| !l.is_empty())
            .collect();
        assert_eq!(words, ["one caf\u{e9}".as_bytes(), b"two"], "{name}");
    }
}

#[test]
fn what_is_not_text_is_named() {
    for (bytes, error) in [
        (&b"s\0s\0h\0"[..], TextError::Binary),
        (b"\xff\xfe\0\0s\0\0\0", TextError::Binary),
        (b"\xff\xfes\0h", TextError::BrokenUtf16),
        (b"one\rtwo\r", TextError::BareCarriageReturns),
    ] {
        assert_eq!(Text::decode(bytes.into()).unwrap_err(), error);
    }
}

#[test]
fn the_limit_holds_for_files() {
    let home = Home::new();
    let exact = home.write("exact", vec![b'a'; 1 << 20]);
    assert_eq!(
        Input::open(&exact, Limit::KEY_FILE)
            .unwrap()
            .read()
            .unwrap()
            .len(),
        1 << 20
    );

    let over = home.write("over", vec![b'a'; (1 << 20) + 1]);
    assert_has(
        Input::open(&over, Limit::KEY_FILE).unwrap_err(),
        "larger than the limit of 1 MiB",
    );
}

#[cfg(unix)]
#[test]
fn the_limit_holds_for_endless_devices() {
    let endless = Input::open("/dev/zero".as_ref(), Limit::KEY_FILE).unwrap();
    assert!(matches!(
        endless.read().unwrap_err().kind(),
        ErrorKind::TooLarge(_)
    ));
}

#[test]
fn a_folder_is_refused() {
    let home = Home::new();
    assert_has(
        Input::open(home.path(), Limit::KEY_FILE).unwrap_err(),
        "not a regular file",
    );
}

#[cfg(unix)]
#[test]
fn a_pipe_without_a_writer_does_not_hang() {
    let home = Home::new();
    home.sh("mkfifo pipe");
    assert_eq!(open(&home, "pipe").read().unwrap(), b"");
    assert_has(
        Owner::current(home.path())
            .check(&open(&home, "pipe"))
            .unwrap_err(),
        "not a regular file",
    );
}

#[test]
fn a_streamed_scan_agrees_with_a_plain_split() {
    let home = Home::new();
    let mut text: String = (0..60_000)
        .map(|n| format!("{n}{}\r\n", "x".repeat(n % 53)))
        .collect();
    text.insert_str(text.len() / 2, &"long".repeat(100_000));
    text.push_str("unterminated");
    home.write("big", format!("\u{feff}{text}"));
    let scan = open(&home, "big").scan(|line| Some(line.to_vec())).unwrap();
    assert!(
        scan.picked
            .into_iter()
            .eq(lines(text.as_bytes()).map(|l| (l.number, l.content.to_vec())))
    );
}

#[cfg(unix)]
#[test]
fn strict_modes_look_at_the_file_and_each_folder_up_to_the_home() {
    let home = Home::new();
    home.write("real/keys", "");
    std::os::unix::fs::symlink(home.join("real/keys"), home.join(".ssh/link")).unwrap();
    let check = || Owner::current(home.path()).check(&open(&home, ".ssh/link"));
    check().unwrap();
    for (name, bad, good) in [
        ("real/keys", 0o620, 0o644),
        ("real", 0o777, 0o755),
        ("", 0o770, 0o755),
    ] {
        home.chmod(name, bad);
        assert_has(check().unwrap_err(), "chmod go-w");
        home.chmod(name, good);
        check().unwrap();
    }
}

#[cfg(unix)]
#[test]
fn a_file_of_another_user_is_not_trusted() {
    let home = Home::new();
    let path = home.write("keys", "");
    // Root's files are always trusted, so root must give this one away first.
    // For anyone else this fails, and the file is foreign as it is.
    let _ = std::os::unix::fs::chown(&path, Some(54_321), None);
    let error = Owner::new(54_322, home.path())
        .check(&open(&home, "keys"))
        .unwrap_err();
    assert_has(error, "belongs to another user");
}

#[cfg(windows)]
#[test]
fn the_caller_is_told_that_windows_has_no_ownership_check() {
    use safefs::{Checked, verify_private};

    let home = Home::new();
    home.write("keys", "");
    let owner = Owner::current(home.path());
    let file = open(&home, "keys");

    assert_eq!(owner.verify(&file).unwrap(), Checked::NotMade);
    assert_eq!(verify_private(&file).unwrap(), Checked::NotMade);
    let error = owner.check(&file).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::NotChecked));
    check_private(&file).unwrap();
}

#[cfg(unix)]
#[test]
fn a_secret_may_have_no_group_or_other_bits() {
    let home = Home::new();
    home.write("my key", "");
    for (mode, private) in [
        (0o600, true),
        (0o400, true),
        (0o640, false),
        (0o604, false),
        (0o610, false),
    ] {
        home.chmod("my key", mode);
        let checked = check_private(&open(&home, "my key"));
        assert_eq!(checked.is_ok(), private, "{mode:o}");
        checked
            .err()
            .inspect(|error| assert_has(error, format!("chmod 600 '{}'", home.name("my key"))));
    }
}

#[test]
fn printable_text_cannot_steer_a_terminal() {
    let shown = Printable("a\x1b[2J\n\u{202e}\u{e9}".as_bytes()).to_string();
    assert_eq!(shown, "a\\033[2J\\012\\342\\200\\256\u{e9}");
    assert_eq!(Printable(b"it's $x").shell_word(), r"'it'\''s $x'");
}

proptest! {
    #![proptest_config(testkit::seeded(500))]

    #[test]
    fn decoding_splitting_and_encoding_change_no_byte(
        mark in prop::sample::select(vec![&b""[..], b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"]),
        body in prop::collection::vec(prop::sample::select(b"a \r\n\n\xe9\0".to_vec()), 0..24),
    ) {
        let bytes = [mark, &body].concat();
        if let Ok(text) = Text::decode(bytes.clone()) {
            let joined: Vec<u8> = lines(text.as_bytes()).flat_map(|l| [l.content, l.ending].concat()).collect();
            prop_assert_eq!(joined, text.as_bytes());
            prop_assert_eq!(text.to_file_bytes(), bytes);
        }
    }
}
