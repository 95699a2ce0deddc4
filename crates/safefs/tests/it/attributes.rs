//! An edit changes nothing about a file but its text, and root is not led astray.
#![cfg(unix)]

use std::time::Duration;

use safefs::{Backup, Editor, Error, ErrorKind, Limit, Lock, Missing, PRIVATE, try_edit};
use testkit::Home;

fn add(home: &Home, name: &str) -> Result<(), Error> {
    let outcome = try_edit(home.join(name), Limit::KEY_FILE, Backup::Keep, |text| {
        text.push_line(b"new")
    })?;
    outcome.unwrap();
    Ok(())
}

/// A scratch folder of root's, with the home folder `user` of another account in it.
fn with_user() -> Home {
    let home = Home::new();
    home.write("victim", "kept\n");
    home.sh("mkdir user; chown 54321:54322 user");
    home
}

#[test]
fn every_hard_link_gets_the_new_text() {
    let home = Home::new();
    let path = home.write("file", "one\ntwo\n");
    home.sh("ln file other");

    add(&home, "file").unwrap();
    assert_eq!(home.read("other"), "one\ntwo\nnew\n");

    let remove = |text: &mut safefs::Text| Ok::<_, Error>(text.remove_line(1));
    safefs::edit(&path, Limit::KEY_FILE, Backup::Keep, remove).unwrap();
    assert_eq!(home.read("other"), "two\nnew\n");
    assert_eq!(home.read("file.old"), "one\ntwo\nnew\n");
}

#[test]
fn a_change_that_fails_with_its_own_error_writes_nothing() {
    let home = Home::new();
    home.write("file", "one\n");

    let mut calls = 0;
    for name in ["file", "missing"] {
        let outcome = try_edit(home.join(name), Limit::KEY_FILE, Backup::Keep, |text| {
            calls += 1;
            text.set(b"two\n".to_vec());
            Err::<(), _>("no")
        });
        assert_eq!(outcome.unwrap(), Err("no"));
    }

    assert_eq!(calls, 2);
    assert_eq!(home.sh("ls; cat file"), "file\none\n");
}

#[test]
fn a_held_lock_and_a_loop_of_links_end_in_errors() {
    let home = Home::new();
    let _held = Lock::acquire_within(&home.join("lock"), Duration::MAX).unwrap();
    let error = Lock::acquire_within(&home.join("lock"), Duration::from_millis(5)).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Locked));

    home.sh("ln -s loop loop");
    testkit::assert_has(add(&home, "loop").unwrap_err(), "symbolic links");
}

#[test]
#[ignore = "needs root, setfacl and setfattr"]
fn the_owner_the_acl_and_extended_attributes_stay_and_none_is_gained() {
    let home = Home::new();
    home.sh(
        "echo a | tee plain >marked; chown 54321:54322 plain marked; chmod 640 plain
         setfacl -m u:54323:r marked; setfattr -n user.note -v kept marked
         setfacl -d -m u:54324:rw .",
    );
    let describe = |name| {
        let script = format!("stat -c '%u %g %a' {name}; getfattr -d -m - {name} | sed 1d");
        home.sh(&script)
    };

    for name in ["plain", "marked"] {
        let before = describe(name);
        add(&home, name).unwrap();
        assert_eq!(describe(name), before);

        safefs::replace(&home.join(name), b"b\n", PRIVATE).unwrap();
        assert_eq!(describe(name), before);
    }
    assert_eq!(describe("plain.old"), describe("plain"));
}

#[test]
#[ignore = "needs root"]
fn what_root_creates_can_be_read_by_its_account() {
    let home = with_user();
    add(&home, "user/.ssh/authorized_keys").unwrap();
    safefs::create(&home.join("user/.ssh/id"), b"key", PRIVATE).unwrap();
    safefs::create(&home.join("user/secret"), b"of root", PRIVATE).unwrap();
    add(&home, "ssh_known_hosts").unwrap();

    assert_eq!(
        home.sh("cd user; stat -c '%u:%g %a' .ssh .ssh/* secret ../ssh_known_hosts"),
        "54321:54322 700\n54321:54322 600\n54321:54322 600\n0:0 600\n0:0 644\n"
    );

    // Root has kept this folder from the user on purpose.
    home.sh("rm -r user/.ssh; mkdir -m 755 user/.ssh");
    add(&home, "user/.ssh/authorized_keys").unwrap();
    assert_eq!(home.sh("stat -c '%u %a' user/.ssh/*"), "0 644\n");
}

#[test]
#[ignore = "needs root"]
fn root_follows_a_users_link_only_to_that_users_files() {
    let home = with_user();
    home.sh(
        "cd user; echo own >own; chown 54321 own; ln -s own good; ln -s ../victim own.old
         ln -s ../victim file; ln -s .. folder; ln -s ../absent dangling; ln ../victim hard",
    );

    for name in [
        "file",
        "folder/victim",
        "folder/new/file",
        "dangling",
        "hard",
    ] {
        let name = format!("user/{name}");
        let replaced = safefs::replace(&home.join(&name), b"new", PRIVATE);
        assert!(replaced.is_err(), "{name}");

        let error = add(&home, &name).unwrap_err();
        assert!(
            matches!(error.kind(), ErrorKind::ForeignLink(54321)),
            "{error}"
        );
    }

    add(&home, "user/good").unwrap();
    add(&home, "user/own").unwrap();
    assert_eq!(home.read("user/own"), "own\nnew\nnew\n");
    assert_eq!(home.sh("ls; cat victim"), "user\nvictim\nkept\n");
}

/// A limit on the size of files stands in for a full disk. It holds for a whole process, so the
/// test runs itself again under it.
#[test]
fn a_write_that_fails_half_way_is_undone() {
    const IS_LIMITED: &str = "SAFEFS_TEST_IS_LIMITED";
    let home = Home::new();

    if std::env::var_os(IS_LIMITED).is_none() {
        let output = home.sh(&format!(
            "trap '' XFSZ; ulimit -f 1; {IS_LIMITED}=1 '{}' a_write_that_fails_half_way | cat",
            std::env::current_exe().unwrap().display()
        ));
        return testkit::assert_has(output, "1 passed");
    }

    let path = home.write("file", "kept\n");
    let open = || Editor::open(&path, Limit::KEY_FILE, Missing::Fail).unwrap();
    let long_line = "x".repeat(5000);
    let long_text = long_line.parse().unwrap();

    open().append(long_line.as_bytes()).unwrap_err();
    open().replace(&long_text, Backup::None).unwrap_err();
    home.sh("ln file link");
    open().replace(&long_text, Backup::None).unwrap_err();

    assert_eq!(
        home.sh("LC_ALL=C ls -A; cat file"),
        ".ssh\nfile\nlink\nkept\n"
    );
}
