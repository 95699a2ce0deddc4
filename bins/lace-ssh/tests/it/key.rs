//! `ensure` and `rotate`.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use testkit::{Askpass, Home, Run, Terminal, assert_has, data};

use crate::{KEY, PUBLIC, command, lace, set_source};

/// Asserts that the two halves belong together, and gives the fingerprint.
#[track_caller]
fn pair(home: &Home, name: &str) -> String {
    let private = keymat::KeyFile::open(&home.join(name))
        .unwrap()
        .public_line()
        .unwrap();
    let public = keymat::read_public_key(&home.join(format!("{name}.pub"))).unwrap();
    assert_eq!(private.credential, public.credential);
    public.credential.key().fingerprint().to_string()
}

#[test]
fn the_key_is_made_once_and_privately() {
    let home = Home::new();
    let first = lace(&home, "ensure --json")
        .fails(0, "generated the key")
        .json();
    assert_eq!(first["generated"], true);
    assert_eq!(first["fingerprint"], pair(&home, KEY));
    assert_eq!(
        [".config/lace/ssh", KEY, PUBLIC].map(|name| home.mode(name)),
        [0o700, 0o600, 0o644]
    );
    assert!(home.read(PUBLIC).ends_with(" lace-devcontainer\n"));

    let again = lace(&home, "ensure --json").exits(0);
    assert_eq!(again.json()["fingerprint"], first["fingerprint"]);
    assert_eq!(again.stderr, "");
}

#[test]
fn twenty_first_runs_end_with_one_pair() {
    let home = Home::new();
    let reports: Vec<_> = std::thread::scope(|scope| {
        let runs: Vec<_> = (0..20)
            .map(|_| scope.spawn(|| lace(&home, "ensure --json")))
            .collect();
        runs.into_iter()
            .map(|run| run.join().unwrap().exits(0).json())
            .collect()
    });

    let generators = reports.iter().filter(|report| report["generated"] == true);
    assert_eq!(generators.count(), 1);
    assert!(
        reports
            .iter()
            .all(|report| report["fingerprint"] == pair(&home, KEY))
    );
}

#[test]
fn an_existing_key_stays_and_its_public_half_is_rebuilt() {
    let home = Home::new();
    home.copy(KEY, data("reports/21-rsa-sign.key"));
    let before = home.read(KEY);
    // What `docker run -v` leaves where a file is missing.
    std::fs::create_dir(home.join(PUBLIC)).unwrap();
    lace(&home, "ensure").ok();
    assert!(home.read(PUBLIC).starts_with("ssh-rsa "));

    home.copy(PUBLIC, data("reports/keys/other.pub"));
    lace(&home, "ensure").fails(0, "did not match the key");
    pair(&home, KEY);
    assert_eq!(
        home.read(&format!("{PUBLIC}.bak")),
        testkit::data_text("reports/keys/other.pub")
    );
    assert_eq!(home.read(KEY), before);

    home.write(KEY, "notes");
    lace(&home, "ensure").fails(2, "never overwritten");
    lace(&home, "rotate --force").fails(2, "never overwritten");
    assert_eq!(home.read(KEY), "notes");
}

#[test]
fn a_loose_folder_and_an_older_key_are_mentioned_and_left_alone() {
    let home = Home::new();
    home.write(".ssh/lace_devcontainer", "older");
    home.write(".config/lace/ssh/other", "");
    home.chmod(".config/lace/ssh", 0o755);

    lace(&home, "ensure")
        .fails(0, "chmod 700")
        .fails(0, "mv ~/.ssh/lace_devcontainer");
    assert_eq!(home.mode(".config/lace/ssh"), 0o755);
    assert_eq!(home.read(".ssh/lace_devcontainer"), "older");
}

#[test]
fn nothing_is_generated_for_an_override() {
    let home = Home::new();
    set_source(&home, "wezterm-server/authorized-keys", "~/.ssh/corp.pub");
    lace(&home, "ensure").fails(2, "override source for wezterm-server/authorized-keys");

    home.copy(".ssh/corp.pub", data("reports/keys/user.pub"));
    lace(&home, "ensure").fails(0, "none is generated");
    assert!(!home.join(KEY).exists() && !home.join(".ssh/corp").exists());

    home.write(
        ".devcontainer/devcontainer.json",
        format!(r#"{{"features": {{"{}": {{}}}}}}"#, crate::FUNDAMENTALS),
    );
    lace(&home, "ensure").fails(0, "generated the key");
}

#[test]
fn rotation_keeps_the_old_pair_and_the_mounted_inode() {
    let home = Home::new();
    lace(&home, "rotate").ok();
    assert!(!home.join(format!("{KEY}.old")).exists());
    let inode = || home.join(PUBLIC).metadata().unwrap().ino();
    let old = pair(&home, KEY);
    let mounted = inode();

    lace(&home, "rotate").fails(2, "pass --force");
    let mut refused = Terminal::start(&command(&home, "rotate"));
    assert_eq!(refused.expect("[y/N]").type_keys("\n").wait(), 1);
    assert_eq!(pair(&home, KEY), old);

    let mut agreed = Terminal::start(&command(&home, "rotate"));
    assert_eq!(agreed.expect("[y/N]").type_keys("y\n").wait(), 0);
    assert_ne!(pair(&home, KEY), old);
    assert_eq!(pair(&home, &format!("{KEY}.old")), old);
    assert_eq!(inode(), mounted);
    assert_eq!(home.mode(&format!("{KEY}.old")), 0o600);
}

#[test]
fn a_rotation_killed_at_any_point_is_repaired() {
    let home = Home::new();
    lace(&home, "ensure").ok();
    let started = std::time::Instant::now();
    lace(&home, "rotate --force").ok();
    let full_run = started.elapsed().min(Duration::from_millis(50));

    for step in 0..60 {
        let before = pair(&home, KEY);
        let mut rotation = command(&home, "rotate --force");
        let mut child = rotation
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap();
        std::thread::sleep(full_run * step / 60);
        child.kill().unwrap();
        child.wait().unwrap();

        command(&home, "ensure").run().ok();
        assert!(pair(&home, KEY) == before || pair(&home, &format!("{KEY}.old")) == before);
    }
}

#[test]
fn each_state_that_a_kill_can_leave_is_finished() {
    for script in [
        "cp ../next id_ed25519.new",
        "cp ../next id_ed25519.new; cp id_ed25519 id_ed25519.old",
        "cp id_ed25519 id_ed25519.old; cp id_ed25519.pub id_ed25519.old.pub; cp ../next id_ed25519",
    ] {
        let home = Home::new();
        lace(&home, "ensure").ok();
        let before = pair(&home, KEY);
        home.write(".config/lace/next", testkit::Key::new(1).private_file());
        home.sh(&format!("cd .config/lace/ssh; {script}"));

        assert_eq!(lace(&home, "ensure").exits(0).stderr, "");
        assert_ne!(pair(&home, KEY), before);
        assert_eq!(pair(&home, &format!("{KEY}.old")), before);
    }
}

#[test]
#[ignore = "needs OpenSSH"]
fn ssh_keygen_accepts_the_key() {
    let home = Home::new();
    lace(&home, "ensure").ok();
    assert_has(
        home.sh(&format!("ssh-keygen -y -f {KEY}")),
        home.read(PUBLIC),
    );
}

#[test]
fn rotation_writes_through_no_link() {
    let home = Home::new();
    home.write(".ssh/own", testkit::Key::new(1).private_file());
    home.write(".ssh/own.pub", testkit::Key::new(1).to_string());
    let before = pair(&home, ".ssh/own");
    home.sh(&format!(
        "mkdir -p .config/lace/ssh; ln -s ~/.ssh/own {KEY}; ln -s ~/.ssh/own.pub {PUBLIC}"
    ));

    lace(&home, "rotate --force").ok();
    assert_eq!(pair(&home, ".ssh/own"), before);
    assert_ne!(pair(&home, KEY), before);
}

#[test]
fn a_rotation_is_confirmed_through_askpass() {
    let home = Home::new();
    lace(&home, "ensure").ok();
    let old = pair(&home, KEY);

    // No answer at all is the button that cancels, and an empty one is the button that agrees.
    for (answers, status) in [(&[][..], 1), (&["no"], 1), (&[""], 0)] {
        let askpass = Askpass::answering(answers);
        command(&home, "rotate")
            .envs(askpass.forced())
            .run()
            .exits(status);

        assert_has(askpass.questions().concat(), "Replace");
        assert_eq!(pair(&home, KEY) != old, status == 0);
    }
}
