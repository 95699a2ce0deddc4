//! Differential tests against a real sshd.

use std::collections::BTreeMap;
use std::time::SystemTime;

use authkeys::{
    AuthorizedPrincipals, Credential, Decision, Owner, Policy, Request, RevocationList, TrustFiles,
    UserCaKeys,
};
use testkit::{Home, Key, Ran, Run, Sshd};

use crate::setup::{Setup, write_revocation_lists};
use crate::{expand, generate};

#[test]
#[ignore = "needs ssh and sshd"]
fn whole_set_ups_get_sshd_s_answer_or_a_stricter_one() {
    let account = Account::new();
    let servers = [account.serve(false), account.serve(true)];

    let seed = testkit::seed(1);
    let random = &mut fastrand::Rng::with_seed(seed);
    let cases = testkit::cases(200);

    let mut counts = BTreeMap::<_, u32>::new();
    for case in 0..cases {
        let setup = Setup::generate(random, &testkit::user());
        let sshd = &servers[usize::from(setup.uses_principals)];
        let context = format!("seed {seed}, case {case}: {setup:#?}");

        let kind = compare(&account, sshd, &setup, &context);
        *counts.entry(kind).or_default() += 1;
    }

    // A generator that let nobody in would prove nothing.
    println!("{counts:?}");
    assert!(cases < 100 || counts["both admit"] > cases / 5);
    assert!(cases < 100 || counts["both deny"] > cases / 10);
}

/// Holds both policies against sshd, and returns how the answers relate.
fn compare(account: &Account, sshd: &Sshd, setup: &Setup, context: &str) -> &'static str {
    setup.write(&account.home);
    let presented = setup.presented.parse().unwrap();
    let ours = account.decide(&presented, setup.uses_principals, Policy::OpenSsh);
    let strict = account.decide(&presented, setup.uses_principals, Policy::Strict);
    let theirs = account.log_in(sshd, &presented);

    if !setup.may_deny_more && !setup.has_hidden_lines() {
        assert_eq!(ours, theirs, "{context}");
    }
    assert!(strict.is_none() || strict == ours, "{context}");

    match (ours, theirs) {
        (Some(ours), Some(theirs)) => {
            assert!(ours.is_within(&theirs), "{ours:?} > {theirs:?}, {context}");
            "both admit"
        }
        (Some(_), None) => {
            assert!(setup.has_hidden_lines(), "{context}");
            setup.spelled_plainly().write(&account.home);
            assert!(account.log_in(sshd, &presented).is_some(), "{context}");
            "we read a hidden line"
        }
        (None, Some(_)) => "we deny more",
        (None, None) => "both deny",
    }
}

#[test]
#[ignore = "needs ssh and sshd"]
fn each_option_stops_sshd_exactly_if_it_stops_us() {
    let account = Account::new();
    let sshd = account.serve(false);
    let key = expand("K1").parse().unwrap();

    for option in generate::all_options() {
        let text = format!("{option},no-pty K1\ncommand=\"echo second\" K1");
        account.home.write(".ssh/authorized_keys", expand(&text));

        let ours = account.decide(&key, false, Policy::OpenSsh);
        assert_eq!(ours, account.log_in(&sshd, &key), "{option}");
    }
}

#[test]
#[ignore = "needs ssh and sshd"]
fn sshd_obeys_what_is_added_and_revoked() {
    let account = Account::new();
    let sshd = account.serve(false);
    let key = expand("K1").parse().unwrap();
    let path = account.home.join(".ssh/authorized_keys");

    authkeys::edit(&path, |keys| keys.add(br#"command="echo forced""#, &key)).unwrap();
    assert_eq!(
        account.log_in(&sshd, &key.credential).unwrap().output,
        "forced"
    );

    authkeys::edit(&path, |keys| Ok(keys.revoke(&key))).unwrap();
    assert_eq!(account.log_in(&sshd, &key.credential), None);
}

/// What a client that gets in can do.
#[derive(Debug, PartialEq)]
struct Session {
    /// What is printed when it asks for `echo asked`.
    output: String,
    has_terminal: bool,
}

impl Session {
    fn is_within(&self, other: &Self) -> bool {
        (other.output == "asked" || self.output == other.output)
            && (other.has_terminal || !self.has_terminal)
    }
}

/// A home folder that holds the server's files and the client's.
struct Account {
    home: Home,
}

impl Account {
    fn new() -> Self {
        let home = Home::new();
        home.write("host", Key::new(5).private_file());
        home.write("user", Key::new(1).private_file());
        home.write(".ssh/known_hosts", format!("* {}", Key::new(5)));
        home.write("ca", "");
        home.write("revoked", "");
        write_revocation_lists(&home);
        Self { home }
    }

    fn serve(&self, uses_principals: bool) -> Sshd {
        let folder = self.home.path().display();
        let mut settings = format!(
            "AuthorizedKeysFile {folder}/.ssh/authorized_keys {folder}/.ssh/authorized_keys2\n\
             TrustedUserCAKeys {folder}/ca\n\
             RevokedKeys {folder}/revoked\n"
        );
        if uses_principals {
            settings += &format!("AuthorizedPrincipalsFile {folder}/principals\n");
        }
        Sshd::start(&self.home, "host", &settings)
    }

    fn decide(
        &self,
        presented: &Credential,
        uses_principals: bool,
        policy: Policy,
    ) -> Option<Session> {
        let home = &self.home;
        let mut files = TrustFiles::load_default(&Owner::current(home.path())).unwrap();
        files.set_user_ca_keys(
            UserCaKeys::load(home.join("ca")).unwrap(),
            uses_principals.then(|| AuthorizedPrincipals::load(home.join("principals")).unwrap()),
        );
        let list = RevocationList::load(&home.join("revoked")).unwrap();
        files.set_revocation_list(list, "revoked");

        let user = testkit::user();
        let request = Request::new(presented, policy, SystemTime::now())
            .from("127.0.0.1".parse().unwrap())
            .user(&user);
        let Decision::Allowed(grant) = files.decide(&request) else {
            return None;
        };

        let command = grant.terms.forced_command.unwrap_or("echo asked".into());
        Some(Session {
            output: home.sh(str::from_utf8(&command).unwrap()).trim().into(),
            has_terminal: grant.terms.permissions.pty,
        })
    }

    fn log_in(&self, sshd: &Sshd, presented: &Credential) -> Option<Session> {
        if presented.certificate().is_some() {
            self.home.write("user-cert.pub", presented.to_string());
        }

        let ran = self.ssh(sshd, presented, "-T");
        if ran.stderr.contains("Permission denied") {
            return None;
        }

        let with_terminal = self.ssh(sshd, presented, "-tt");
        Some(Session {
            output: ran.ok().trim().into(),
            has_terminal: !with_terminal
                .stderr
                .contains("PTY allocation request failed"),
        })
    }

    fn ssh(&self, sshd: &Sshd, presented: &Credential, terminal_flag: &str) -> Ran {
        self.home
            .command("ssh")
            .args(testkit::ssh_options(&self.home, "user"))
            .arg(format!(
                "-oPubkeyAcceptedAlgorithms={}",
                presented.key_type()
            ))
            .arg(format!("-p{}", sshd.port))
            .args([terminal_flag, "127.0.0.1", "echo asked"])
            .run()
    }
}
