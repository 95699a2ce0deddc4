//! Files in mixed encodings, and which of their lines OpenSSH sees.

use std::fs;

use proptest::prelude::*;
use safefs::{Editor, Input, Limit, LineEdit, Missing, Text, TextError, Visibility};
use testkit::{Home, Key};

fn utf16(text: &str, is_little_endian: bool) -> Vec<u8> {
    let to_bytes = match is_little_endian {
        true => u16::to_le_bytes,
        false => u16::to_be_bytes,
    };
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn host_line(number: usize) -> String {
    format!("h{number} {}", Key::new(1))
}

/// The numbers of the hosts whose lines OpenSSH obeys, found by its rules alone.
fn obeyed(file: &[u8]) -> Vec<usize> {
    let is_obeyed = |number: &usize| {
        let line = host_line(*number);
        let mut raw_lines = file.split(|&byte| byte == b'\n');
        raw_lines.any(|raw| raw.starts_with(line.as_bytes()))
    };
    (0..HOSTS).filter(is_obeyed).collect()
}

/// The numbers of the hosts whose lines we say that OpenSSH sees.
fn said_to_be_seen(text: &Text) -> Vec<usize> {
    let is_seen = |number: &usize| {
        let wanted = host_line(*number);
        text.lines().any(|(line, visibility)| {
            visibility.is_seen() && line.content.starts_with(wanted.as_bytes())
        })
    };
    (0..HOSTS).filter(is_seen).collect()
}

/// Files that several programs have appended to in turn.
fn mixed_file() -> impl Strategy<Value = Vec<u8>> {
    let comment = prop::sample::select(vec!["", " x", " caf\u{e9}", " \u{4e0a}\u{6d77}"]);
    let ending = prop::sample::select(vec!["\n", "\r\n", "\n\n", "\n# note\n", ""]);
    let parts = prop::collection::vec((0..5, comment, ending), 1..HOSTS - 1);

    (any::<bool>(), parts).prop_map(|(is_little_endian, parts)| {
        let mut file = Vec::new();
        for (number, (saving, comment, ending)) in parts.into_iter().enumerate() {
            let line = format!("{}{comment}{ending}", host_line(number));
            file.extend(match saving {
                0 => line.into_bytes(),
                1 => format!("\n{line}").into_bytes(),
                2 => format!("\u{feff}{line}").into_bytes(),
                3 if number > 0 => utf16(&line, is_little_endian),
                _ => utf16(&format!("\u{feff}{line}"), is_little_endian),
            });
        }
        file
    })
}

proptest! {
    #![proptest_config(testkit::seeded(testkit::cases(300)))]

    #[test]
    fn no_line_is_hidden_and_no_edit_changes_what_else_is_seen(file in mixed_file()) {
        let Ok(text) = Text::decode(file.clone()) else {
            prop_assert!(obeyed(&file).is_empty());
            return Ok(());
        };
        prop_assert_eq!(&*text.to_file_bytes(), &file);
        prop_assert_eq!(said_to_be_seen(&text), obeyed(&file));
        prop_assert_eq!(obeyed(text.as_openssh_reads().as_bytes()), obeyed(&file));

        let mut longer = text.clone();
        longer.push_line(host_line(HOSTS - 1).as_bytes()).unwrap();
        let bytes = longer.to_file_bytes();
        prop_assert!(bytes.starts_with(&file));
        prop_assert_eq!(obeyed(&bytes), [obeyed(&file), vec![HOSTS - 1]].concat());

        for (line, visibility) in text.lines() {
            let mut shorter = text.clone();
            prop_assert!(shorter.remove_line(line.number));

            let mut expected = obeyed(&file);
            expected.retain(|&number| {
                !(visibility.is_seen() && line.content.starts_with(host_line(number).as_bytes()))
            });
            prop_assert_eq!(obeyed(&shorter.to_file_bytes()), expected, "line {}", line.number);
        }
    }
}

#[test]
fn ascii_after_utf16_is_read_and_its_bytes_are_kept() {
    let head = utf16(&format!("\u{feff}{}\r\n", host_line(0)), true);
    let tail = format!("{}\n{}\n{}\n", host_line(1), host_line(2), host_line(3));
    let mut text = Text::decode([&head, tail.as_bytes()].concat()).unwrap();

    let visibilities: Vec<_> = text.lines().map(|(_, visibility)| visibility).collect();
    assert_eq!(
        visibilities[..3],
        [Visibility::Utf16, Visibility::BehindNul, Visibility::Seen]
    );
    assert_eq!(
        text.as_bytes(),
        format!("{}\r\n{tail}", host_line(0)).as_bytes()
    );

    text.edit_lines(|line, _| match line.number {
        1 | 4 => LineEdit::Replace([b"# ", line.content].concat()),
        3 => LineEdit::Remove,
        _ => LineEdit::Keep,
    });
    let head = utf16(&format!("\u{feff}# {}\r\n", host_line(0)), true);
    let tail = format!("{}\n# {}\n", host_line(1), host_line(3));
    assert_eq!(text.to_file_bytes(), [&head, tail.as_bytes()].concat());
}

#[test]
fn setting_a_mixed_text_keeps_the_lines_that_stay() {
    let head = utf16("\u{feff}one\ntwo\n", false);
    let mut text = Text::decode([&head, &b"three\n"[..]].concat()).unwrap();

    text.set(b"two\nthree\nfour\n".to_vec());
    let head = utf16("\u{feff}two\n", false);
    assert_eq!(
        text.to_file_bytes(),
        [&head, &b"three\nfour\n"[..]].concat()
    );
}

#[test]
fn utf16_whose_characters_hold_an_lf_byte_is_not_taken_for_ascii() {
    for words in [
        "\u{4e0a}\u{6d77}\u{4e0a}\n\u{4e0a}\u{6d77}",
        "\u{a38}\u{a3f}\u{a70}",
        "# \u{a20}ssh-ed25519 AAAA\n",
    ] {
        for is_little_endian in [true, false] {
            let text = Text::decode(utf16(&format!("\u{feff}{words}"), is_little_endian)).unwrap();
            assert_eq!(text.as_bytes(), words.as_bytes());
        }
    }
}

#[test]
fn a_key_is_found_after_bytes_that_are_no_text() {
    let line = host_line(0);
    for head in [&b"h\0i\0\n\0\n"[..], b"\0\0\0\n", b"\xff\xfe\0\xd8\n"] {
        let text = Text::decode([head, line.as_bytes()].concat()).unwrap();
        assert_eq!(said_to_be_seen(&text), [0], "{head:?}");
    }
}

#[test]
fn a_blank_line_that_an_edit_adds_does_not_uncover_the_first() {
    let mut text: Text = "\u{feff}one\rtwo\nthree\n".parse().unwrap();
    text.remove_line(2);
    assert_eq!(text.to_file_bytes(), "\n\u{feff}one\rtwo\n".as_bytes());
}

#[test]
fn a_line_that_would_not_be_read_back_is_refused() {
    for line in [&b"a\nb"[..], b"a\0b", b"\xef\xbb\xbfa"] {
        let mut text: Text = "first\n".parse().unwrap();
        assert_eq!(text.push_line(line), Err(TextError::UnreadableLine));
        assert_eq!(text.as_bytes(), b"first\n");
    }
}

#[test]
fn a_scan_of_a_large_file_says_which_lines_are_seen() {
    let home = Home::new();
    let filler = "filler\n".repeat(100_000);
    let path = home.write("big", format!("\u{feff}key\n{filler}\u{feff}key\nkey\n"));

    let input = Input::from_path(path, Limit::TRUST_FILE).unwrap();
    let scan = input.scan_with_visibility(|line| line.ends_with(b"key").then_some(()));
    assert_eq!(
        scan.unwrap().picked,
        [
            (1, ((), Visibility::BehindByteOrderMark)),
            (100_002, ((), Visibility::BehindByteOrderMark)),
            (100_003, ((), Visibility::Seen)),
        ]
    );
}

#[cfg(unix)]
#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_finds_an_appended_line_and_no_hidden_one() {
    let mut files = testkit::savings(&format!("{}\n", host_line(0)));
    files.push(("only a mark", "\u{feff}".into()));
    files.push(("only a UTF-16 mark", utf16("\u{feff}", true)));

    for (name, bytes) in files {
        let home = Home::new();
        let path = home.write("hosts", bytes);
        let editor = Editor::from_path(&path, Limit::TRUST_FILE, Missing::Fail).unwrap();
        editor.append(host_line(1).as_bytes()).unwrap();

        let text = Text::decode(fs::read(&path).unwrap()).unwrap();
        let is_first_seen = text.lines().any(|(line, visibility)| {
            visibility.is_seen() && line.content.trim_ascii().starts_with(b"h0")
        });
        let found =
            home.sh("for h in h0 h1; do ssh-keygen -F $h -f hosts >/dev/null && echo $h; done");
        assert_eq!(
            found,
            if is_first_seen { "h0\nh1\n" } else { "h1\n" },
            "{name}"
        );
    }
}

const HOSTS: usize = 7;
