//! The remedies for unsafe owners and modes are safe to follow as root.
#![cfg(unix)]

use safefs::{Input, Limit, Owner, Remedy, check_private};
use testkit::Home;

/// The remedy for the first thing that is wrong with a trusted file.
fn remedy(home: &Home, owner: &Owner, name: &str) -> Remedy {
    let violations = owner.violations(&home.join(name));
    violations[0].remedy().unwrap().clone()
}

#[test]
fn a_shared_folder_is_left_alone() {
    let home = Home::new();
    home.sh("mkdir -m 1777 sticky; mkdir -m 775 team; umask 077; touch sticky/keys team/keys");

    for (user_home, name) in [
        ("", "sticky/keys"),
        ("sticky", "sticky/keys"),
        (".ssh", "team/keys"),
    ] {
        let remedy = remedy(&home, &Owner::current(home.join(user_home)), name);
        assert!(matches!(remedy, Remedy::Advice(_)), "{remedy}");
    }
}

#[test]
fn a_link_that_leaves_the_home_gets_no_command() {
    let home = Home::new();
    let elsewhere = Home::new();
    let target = elsewhere.write("shared", "");
    elsewhere.chmod("shared", 0o666);
    std::os::unix::fs::symlink(target, home.join(".ssh/link")).unwrap();
    home.sh("ln -s /dev/null .ssh/null");

    for name in [".ssh/link", ".ssh/null"] {
        let remedy = remedy(&home, &Owner::current(home.path()), name);
        assert!(matches!(remedy, Remedy::Advice(_)), "{remedy}");
    }

    let input = Input::from_path(home.join(".ssh/link"), Limit::KEY_FILE).unwrap();
    let error = check_private(&input).unwrap_err();
    assert!(matches!(error.remedy(), Some(Remedy::Advice(_))), "{error}");
}

#[test]
fn a_command_names_the_real_file_and_works_whatever_its_name() {
    for name in ["it's $(a) key", "two\nlines\\n'"] {
        let home = Home::new();
        let target = home.write(name, "");
        home.chmod(name, 0o644);
        std::os::unix::fs::symlink(target, home.join(".ssh/link")).unwrap();

        let input = Input::from_path(home.join(".ssh/link"), Limit::KEY_FILE).unwrap();
        let command = check_private(&input)
            .unwrap_err()
            .remedy()
            .unwrap()
            .to_string();
        assert!(!command.contains("link"), "{command}");

        assert!(
            home.command("bash")
                .args(["-c", &command])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(home.mode(name), 0o600);
    }
}

#[test]
#[ignore = "needs root"]
fn only_what_is_in_the_users_own_home_is_to_be_taken_over() {
    let home = Home::new();
    home.write(".ssh/keys", "");
    home.sh("chown 54321 .ssh/keys");
    let owner = Owner::current(home.path());
    let command = format!("chown 0 {}", home.name(".ssh/keys"));
    assert_eq!(remedy(&home, &owner, ".ssh/keys"), Remedy::Command(command));

    // As with `sudo -E`, where HOME is still the user's.
    home.sh("chown 54321 . .ssh");
    for violation in owner.violations(&home.join(".ssh/keys")) {
        assert!(
            matches!(violation.remedy(), Some(Remedy::Advice(_))),
            "{violation}"
        );
    }
}
