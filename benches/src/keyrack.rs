//! `keyrack` beside the `age` program.

use std::process::Command;

use testkit::{Home, Key, Run};

use crate::measure::{command, command_medians, medians, program, run_quietly};
use crate::table;

pub(crate) fn run() {
    let one = Store::new(1);
    let thousand = Store::new(1000);
    let ten_thousand = Store::new(10_000);
    let mut age = command(&one.home, "age", "-d -i identity secret.age");

    get_beside_age(&one, &ten_thousand, &mut age);
    unlock_beside_age(&thousand, &mut age);
}

fn get_beside_age(small: &Store, large: &Store, age: &mut Command) {
    const GET: &str = "get --key KEY_0 --env prod --value";

    let [small_time, large_time, age_time] =
        command_medians(301, [&mut small.keyrack(GET), &mut large.keyrack(GET), age]);

    table::comparison("`keyrack get --value`", "`age -d`", [small_time, age_time]);
    table::comparison(
        "The same with 10,000 keys declared and unlocked",
        "`age -d`",
        [large_time, age_time],
    );
}

fn unlock_beside_age(store: &Store, age: &mut Command) {
    let mut unlock = store.keyrack("unlock --env prod");
    let mut unlock_once = || run_quietly(&mut unlock);
    let mut decrypt_each = || {
        for _ in 0..1000 {
            run_quietly(age);
        }
    };

    table::comparison(
        "`keyrack unlock` of 1,000 secrets",
        "1,000 runs of `age -d`",
        medians(3, [&mut unlock_once, &mut decrypt_each]),
    );
}

/// A repository whose secrets are stored and unlocked. Dropping this stops its daemon.
struct Store {
    home: Home,
}

impl Store {
    fn new(secrets: usize) -> Self {
        let dotenv: String = (0..secrets)
            .map(|n| format!("KEY_{n}=a-value-of-some-length-{n}\n"))
            .collect();

        let home = Home::new();
        home.write(".ssh/id_ed25519", Key::new(1).private_file());
        home.write(".env", dotenv);
        home.sh("mkdir -m 700 .git run");

        // One secret for `age` to decrypt.
        home.sh("age-keygen -o identity 2>&1");
        home.sh("echo a-value | age -a -e -i identity >secret.age");

        let store = Self { home };
        store.keyrack("init --org acme").run().ok();
        store.keyrack("import .env --env prod").run().ok();
        store.keyrack("unlock --env prod").run().ok();
        store
    }

    fn keyrack(&self, arguments: &str) -> Command {
        let mut keyrack = command(&self.home, program("keyrack"), arguments);
        keyrack.env("XDG_RUNTIME_DIR", self.home.join("run"));
        keyrack
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.keyrack("daemon prune").run();
    }
}
