//! `keyrack` beside the `age` program.

use std::process::Command;

use testkit::{Home, Key, Run};

use crate::measure::{medians, program, quietly, row};

/// A store of `count` secrets in a repository. Its daemon is stopped on drop.
struct Store(Home);

impl Store {
    fn new(count: usize) -> Self {
        let store = Self(Home::new());
        store.0.write(".ssh/id_ed25519", Key::new(1).private_file());
        store.0.write(
            ".env",
            (0..count)
                .map(|n| format!("KEY_{n}=a-value-of-some-length-{n}\n"))
                .collect::<String>(),
        );
        store.0.sh("mkdir -m 700 .git run; age-keygen -o identity 2>&1; echo a-value | age -a -e -i identity >secret.age");
        for words in [
            "init --org acme",
            "import .env --env prod",
            "unlock --env prod",
        ] {
            store.command(words).run().ok();
        }
        store
    }

    fn command(&self, words: &str) -> Command {
        let mut command = self.0.command(program("keyrack"));
        command
            .args(words.split(' '))
            .env("XDG_RUNTIME_DIR", self.0.join("run"));
        command
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.command("daemon prune").run();
    }
}

pub(crate) fn run() {
    let [one, thousand, many] = [1, 1000, 10_000].map(Store::new);
    let mut age = one.0.command("age");
    age.args(["-d", "-i", "identity", "secret.age"]);
    let [mut small, mut large] =
        [&one, &many].map(|store| store.command("get --key KEY_0 --env prod --value"));
    let [small, large, peer] = medians(
        301,
        [
            &mut || quietly(&mut small),
            &mut || quietly(&mut large),
            &mut || quietly(&mut age),
        ],
    );
    row("`keyrack get --value`", "`age -d`", [small, peer]);
    row(
        "The same with 10,000 keys declared and unlocked",
        "`age -d`",
        [large, peer],
    );

    let mut unlock = thousand.command("unlock --env prod");
    let times = medians(
        3,
        [&mut || quietly(&mut unlock), &mut || {
            (0..1000).for_each(|_| quietly(&mut age))
        }],
    );
    row(
        "`keyrack unlock` of 1,000 secrets",
        "1,000 runs of `age -d`",
        times,
    );
}
