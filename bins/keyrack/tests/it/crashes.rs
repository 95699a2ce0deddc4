//! Races, kills and full disks, none of which may lose a secret.

use std::time::Instant;

use testkit::{Key, Run, Signal};

use crate::{PROGRAM, User, each};

/// A store with five secrets, and the key of a second recipient in the file `backup`.
fn stocked() -> User {
    let user = User::new();
    user.home.write("backup", Key::new(2).private_file());
    user.home.write(".env", "A=a\nB=b\nC=c\nD=d\nE=0");
    user.run("import .env --env prod").ok();
    user
}

/// Checks the four that never change, and gives the fifth.
#[track_caller]
fn last_value(user: &User) -> String {
    user.run("unlock --env prod").ok();
    let exports = user.run("source --env prod").ok();
    exports
        .strip_prefix("export A='a'\nexport B='b'\nexport C='c'\nexport D='d'\nexport E='")
        .unwrap()
        .replace("'\n", "")
}

#[test]
fn thirty_two_parallel_sets_keep_thirty_two_entries() {
    let user = User::new();
    std::thread::scope(|scope| {
        for n in 0..32 {
            let user = &user;
            let vault = ["os.secure", "os.direct"][n % 2];
            scope.spawn(move || {
                user.set(&format!("K{n} --env prod --vault {vault}"), n.to_string())
            });
        }
    });
    let exports = user.run("source --env prod --unlock").ok();
    assert_eq!(exports.lines().count(), 32);
    assert!((0..32).all(|n| exports.contains(&format!("K{n}='{n}'"))));
}

#[test]
fn a_hundred_kills_at_random_points_lose_no_secret() {
    let user = stocked();
    let mut random = fastrand::Rng::with_seed(1);
    let started = Instant::now();
    user.run("recipient set --pubkey backup --label backup")
        .ok();
    let run_time = started.elapsed();
    let mut value = "0".to_owned();
    let mut has_backup = true;
    let mut cut_off = 0;

    for round in 1.. {
        let words = match (random.bool(), has_backup) {
            (true, _) => "set --key E --env prod <value",
            (false, true) => "recipient del --label backup",
            (false, false) => "recipient set --pubkey backup --label backup",
        };
        user.home.write("value", round.to_string());
        let mut victim = user
            .program("sh")
            .args(["-c", &format!("exec {PROGRAM} {words}")])
            .daemon();

        // Most of a run is spent before its first write, so half the kills wait for that.
        let waiting = Instant::now();
        let intent = user
            .home
            .join(".rhachet/keyrack/meta/owner=default/intent.json");
        let aimed = random.bool();
        while aimed && !intent.exists() && waiting.elapsed() < 4 * run_time {}
        std::thread::sleep(run_time.mul_f64(random.f64() * if aimed { 0.2 } else { 1.0 }));
        victim.signal(Signal::KILL);
        cut_off += usize::from(victim.wait() != 0);

        let copy = user.elsewhere(2);
        let now = last_value(&user);
        assert!(now == value || now == round.to_string(), "{words}");

        value = now;
        has_backup = each(&user.json("recipient get"), "label").contains(&"backup".into());

        // The copy was taken before any repair, and its only key is the backup.
        if has_backup {
            assert_eq!(last_value(&copy), value);
        } else {
            copy.run("list").exits(1);
        }
        assert_eq!(
            user.home
                .sh("find .rhachet -name '*.staged' -o -name intent.json -o -name commit.json"),
            ""
        );

        if cut_off == 100 {
            break;
        }
    }
}

#[test]
fn a_write_that_fails_at_any_size_changes_nothing() {
    let user = stocked();
    user.home.write("value", "x".repeat(6000));
    let snapshot = || {
        user.home
            .sh("find .rhachet .agent -type f ! -name 'log.*' | sort | xargs cksum")
    };
    let before = snapshot();

    for (words, sizes) in [
        ("set --key E --env prod <value", 0..16),
        ("recipient set --pubkey backup --label backup", 0..5),
    ] {
        for blocks in sizes {
            let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec {PROGRAM} {words}");
            user.program("sh")
                .args(["-c", &script])
                .run()
                .fails(1, "nothing was changed");
            assert_eq!(snapshot(), before);
        }
    }
    assert_eq!(last_value(&user), "0");
}
