//! Creating and editing files.

use std::fs;
#[cfg(unix)]
use std::os::unix::fs::symlink;

use safefs::{Backup, Editor, Error, ErrorKind, Limit, Missing, PRIVATE, create, edit, with_line};
use testkit::Home;

fn add(home: &Home, name: &str, line: &str) -> Result<(), Error> {
    edit(&home.join(name), Limit::KEY_FILE, Backup::Keep, |text| {
        text.set(with_line(text.as_bytes(), line.as_bytes()));
        Ok(())
    })
}

#[test]
fn a_path_that_names_a_folder_is_not_written_as_a_file() {
    let home = Home::new();
    home.write("key", "kept");

    for name in ["key/", "key/.", "new/"] {
        let error = safefs::replace(&home.join(name), b"lost", PRIVATE).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::NotRegular), "{error}");
    }

    assert_eq!(home.read("key"), "kept");
    assert!(!home.join("new").exists());
}

#[test]
fn creating_never_overwrites() {
    let home = Home::new();
    create(&home.join("key"), b"first", PRIVATE).unwrap();

    let error = create(&home.join("key"), b"second", PRIVATE).unwrap_err();

    assert!(matches!(error.kind(), ErrorKind::Exists));
    assert_eq!(home.read("key"), "first");
    assert_eq!(home.list(), [".ssh", "key"]);
}

#[cfg(unix)]
#[test]
fn creating_never_overwrites_or_follows_a_link() {
    let home = Home::new();
    create(&home.join("key"), b"first", PRIVATE).unwrap();
    symlink(home.join("elsewhere"), home.join("link")).unwrap();
    for name in ["key", "link"] {
        let error = create(&home.join(name), b"second", PRIVATE).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Exists));
    }

    assert_eq!(
        (home.read("key").as_str(), home.mode("key")),
        ("first", 0o600)
    );
    assert_eq!(home.sh("LC_ALL=C ls -A"), ".ssh\nkey\nlink\n");
}

#[cfg(unix)]
#[test]
fn an_edit_keeps_the_link_the_mode_the_encoding_and_a_copy() {
    let home = Home::new();
    let before = b"\xff\xfea\0\r\0\n\0b\0";
    symlink(home.write("real", before), home.join("link")).unwrap();
    home.chmod("real", 0o640);
    add(&home, "link", "c").unwrap();
    assert_eq!(
        fs::read(home.join("real")).unwrap(),
        [&before[..], b"\r\0\n\0c\0\r\0\n\0"].concat()
    );
    assert_eq!(fs::read(home.join("link.old")).unwrap(), before);
    assert!(home.join("link").is_symlink());
    assert_eq!((home.mode("real"), home.mode("link.old")), (0o640, 0o640));
}

#[test]
fn a_missing_file_appears_only_when_something_is_added() {
    let home = Home::new();
    edit(
        &home.join("new/file"),
        Limit::KEY_FILE,
        Backup::Keep,
        |_| Ok::<_, Error>(()),
    )
    .unwrap();
    assert!(!home.join("new").exists());
    add(&home, "new/file", "a").unwrap();
    assert_eq!(home.read("new/file"), "a\n");
    #[cfg(unix)]
    assert_eq!((home.mode("new"), home.mode("new/file")), (0o700, 0o600));
}

#[test]
fn a_file_never_grows_past_what_can_be_read_back() {
    let home = Home::new();
    let full = "a".repeat(1 << 20);
    let path = home.write("full", &full);
    assert!(add(&home, "full", "b").is_err());
    assert!(
        Editor::open(&path, Limit::KEY_FILE, Missing::Fail)
            .unwrap()
            .append(b"b")
            .is_err()
    );
    assert!(home.read("full") == full);
}

#[test]
fn concurrent_appends_and_rewrites_lose_no_line() {
    let home = Home::new();
    std::thread::scope(|scope| {
        for n in 0..50 {
            let home = &home;
            scope.spawn(move || match n % 2 {
                0 => add(home, "file", &n.to_string()).unwrap(),
                _ => Editor::open(&home.join("file"), Limit::KEY_FILE, Missing::Create)
                    .and_then(|editor| editor.append(n.to_string().as_bytes()))
                    .unwrap(),
            });
        }
    });
    let mut numbers: Vec<u32> = home
        .read("file")
        .lines()
        .map(|line| line.parse().unwrap())
        .collect();
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq(0..50));
}
