//! Recipients, finding the key that opens a file, and the real age.
#![cfg(test)]

use std::sync::{Arc, Mutex};

use age::secrecy::ExposeSecret;
use keymat::agent::Agent;
use keymat::{KeyFile, PrivateKey, PublicKey};
use testkit::{Home, Key, MockAgent, PASSPHRASE, Run, assert_has, data, data_text, savings};
use vault::{
    Enrolment, Form, Header, Keyring, OpenError, Plaintext, Recipient, SealError, Sealer, Search,
    Silent, Ui,
};

/// Gives the right passphrase, and keeps the questions.
#[derive(Default)]
struct Typist(Mutex<Vec<String>>);

impl Ui for Typist {
    fn ask(&self, question: &str) -> std::io::Result<Plaintext> {
        self.0.lock().unwrap().push(question.into());
        Ok(PASSPHRASE.as_bytes().to_vec().into())
    }

    fn tell(&self, _: &str) {}
}

fn silent() -> Arc<dyn Ui> {
    Arc::new(Silent)
}

fn public(line: impl ToString) -> PublicKey {
    line.to_string().parse().unwrap()
}

fn private(text: &str) -> PrivateKey {
    KeyFile::parse(text.as_bytes(), "key")
        .unwrap()
        .unlock(None)
        .unwrap()
}

fn to(line: impl ToString, form: Form) -> Recipient {
    Recipient::from_ssh(&public(line), form).unwrap()
}

fn seal(recipients: &[Recipient]) -> Vec<u8> {
    Sealer::new(recipients, &silent())
        .unwrap()
        .seal(b"value\0\xff\n")
        .unwrap()
}

fn open(search: Search, sealed: &[u8]) -> Result<(), OpenError> {
    Keyring::new(search, silent())?
        .open(sealed)
        .map(|plain| assert_eq!(*plain, b"value\0\xff\n"))
}

#[test]
fn what_is_no_recipient_says_why_without_repeating_itself() {
    let identity = age::pq::Identity::generate().to_string();
    let good = to(Key::new(1), Form::Age).to_string();
    for (text, cause) in [
        (identity.expose_secret(), "private key"),
        (&Key::new(1).private_file(), "private key"),
        (&good[..good.len() - 1], "mistyped"),
        (&data_text("keys/ecdsa.pub"), "Ed25519 or RSA"),
        (&data_text("keys/refused.rsa1024.pub"), "1024 bits"),
        (
            "age1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqq5cu47z",
            "degenerate",
        ),
        ("hunter2 hunter2", "expected a recipient"),
    ] {
        let error = text.parse::<Recipient>().unwrap_err().to_string();
        assert!(
            error.contains(cause) && !error.contains(&text[text.len() - 12..]),
            "{error}"
        );
    }
    assert_eq!(
        format!(" {}\r\n", good.to_uppercase())
            .parse::<Recipient>()
            .unwrap()
            .to_string(),
        good
    );
}

#[test]
fn an_ssh_key_opens_either_stanza_with_or_without_a_passphrase() {
    for file in [
        "ed25519.openssh",
        "ed25519.aes128-gcm-locked",
        "rsa.openssh",
    ] {
        let (home, line) = (
            Home::new(),
            data_text(&format!("keys/{}.pub", file.split_once('.').unwrap().0)),
        );
        home.copy(
            if file.starts_with("rsa") {
                ".ssh/id_rsa"
            } else {
                ".ssh/id_ed25519"
            },
            data("keys").join(file),
        );
        let typist = Arc::new(Typist::default());
        let mut keyring = Keyring::new(Search::new(home.path()), typist.clone()).unwrap();
        let sealed = [Form::Age, Form::Ssh].map(|form| seal(&[to(&line, form)]));
        let files: Vec<_> = sealed.iter().cycle().take(40).map(Vec::as_slice).collect();
        assert!(
            keyring
                .open_all(&files)
                .iter()
                .all(|plain| **plain.as_ref().unwrap() == b"value\0\xff\n")
        );
        assert_eq!(
            typist.0.lock().unwrap().len(),
            usize::from(file.ends_with("locked"))
        );
    }
}

#[test]
fn only_a_key_that_can_help_is_asked_about() {
    let home = Home::new();
    home.copy(".ssh/id_ed25519", data("keys/ed25519.aes256-ctr-locked"));
    home.copy(".ssh/id_rsa", data("keys/rsa.ppk2-locked"));
    let questions = |recipient: Recipient, hinted: bool| {
        let (mut search, typist) = (Search::new(home.path()), Arc::new(Typist::default()));
        search.recipients = hinted.then(|| vec![recipient.clone()]);
        let mut keyring = Keyring::new(search, typist.clone()).unwrap();
        let opened = [0, 1].map(|_| {
            keyring
                .open(&seal(std::slice::from_ref(&recipient)))
                .is_ok()
        });
        (
            opened[1],
            typist
                .0
                .lock()
                .unwrap()
                .join("")
                .replace(&home.name(".ssh/"), ""),
        )
    };
    assert_eq!(
        questions(to(Key::new(1), Form::Ssh), false),
        (false, String::new())
    );
    assert_eq!(
        questions(to(Key::new(1), Form::Age), true),
        (false, String::new())
    );
    assert_eq!(
        questions(to(Key::new(1), Form::Age), false),
        (false, "Enter passphrase for id_ed25519: ".into())
    );
    assert_eq!(
        questions(to(data_text("keys/rsa.pub"), Form::Ssh), false),
        (true, "Enter passphrase for id_rsa: ".into())
    );
}

#[test]
fn a_post_quantum_identity_works_alone_but_does_not_mix() {
    let (home, identity) = (Home::new(), age::pq::Identity::generate());
    let recipient: Recipient = identity.to_public().to_string().parse().unwrap();
    let sealed = seal(std::slice::from_ref(&recipient));
    for (_, bytes) in savings(&format!(
        "# mine\n{}\n",
        identity.to_string().expose_secret()
    )) {
        home.write(".config/age/keys.txt", bytes);
        open(Search::new(home.path()), &sealed).unwrap();
    }
    for form in [Form::Age, Form::Ssh] {
        assert_eq!(
            Sealer::new(&[recipient.clone(), to(Key::new(1), form)], &silent()).unwrap_err(),
            SealError::Mixed
        );
    }
}

#[test]
fn the_agent_opens_what_was_enrolled_from_the_file() {
    let enrolment = Enrolment::new(&private(&Key::new(1).private_file())).unwrap();
    let sealed = seal(std::slice::from_ref(enrolment.recipient()));
    let through = |agent: &MockAgent| {
        let mut search = Search::default();
        search.agent = Some(Agent::new(agent.socket()));
        search.enrolments = vec![enrolment.to_string().parse().unwrap()];
        open(search, &sealed)
    };
    let agent = MockAgent::holding(&[Key::new(2), Key::new(1)]);
    through(&agent).unwrap();
    assert_eq!(agent.signings(), 1);
    assert_has(
        through(&MockAgent::holding(&[Key::new(2)])).unwrap_err(),
        "ssh-agent does not hold SHA256:",
    );

    let again = Enrolment::new(&private(&Key::new(1).private_file())).unwrap();
    assert_ne!(again.recipient(), enrolment.recipient());
    assert_has(
        again
            .identity(&private(&Key::new(2).private_file()))
            .unwrap_err(),
        "same signature",
    );
    assert_has(
        Enrolment::new(&private(&data_text("keys/rsa.openssh"))).unwrap_err(),
        "only a plain Ed25519",
    );
    assert_has(
        "v2 anything".parse::<Enrolment>().unwrap_err(),
        "newer version",
    );
}

#[test]
fn resealing_moves_a_file_to_the_new_recipients_alone() {
    let (old, new) = (Home::new(), Home::new());
    old.write(".ssh/id_ed25519", Key::new(1).private_file());
    new.write(".ssh/id_ed25519", Key::new(2).private_file());
    let (first, second) = ([to(Key::new(1), Form::Age)], [to(Key::new(2), Form::Ssh)]);
    let mut keyring = Keyring::new(Search::new(old.path()), silent()).unwrap();
    let moved = keyring
        .reseal(&seal(&first), &Sealer::new(&second, &silent()).unwrap())
        .unwrap();
    open(Search::new(new.path()), &moved).unwrap();
    assert!(matches!(
        keyring.open(&moved),
        Err(OpenError::NoIdentity(_))
    ));
    assert_eq!(
        [&first, &second].map(|set| Header::read(&moved).unwrap().lacks_any(set)),
        [true, false]
    );
    assert_eq!(
        [&first, &second].map(|set| keyring.holds(&set[0])),
        [true, false]
    );
}

#[test]
fn armor_opens_however_it_was_saved_but_not_altered() {
    let home = Home::new();
    home.write(".ssh/id_ed25519", Key::new(1).private_file());
    let text = String::from_utf8(seal(&[to(Key::new(1), Form::Age)])).unwrap();
    for (saving, bytes) in savings(&text) {
        assert!(open(Search::new(home.path()), &bytes).is_ok(), "{saving}");
    }
    let mut altered = text.clone().into_bytes();
    altered[text.len() - 45] = if altered[text.len() - 45] == b'A' {
        b'B'
    } else {
        b'A'
    };
    for bad in [&altered[..], &text.as_bytes()[..200], b""] {
        assert!(matches!(
            open(Search::new(home.path()), bad),
            Err(OpenError::Damaged)
        ));
    }
    home.chmod(".ssh/id_ed25519", 0o644);
    assert_has(
        open(Search::new(home.path()), text.as_bytes()).unwrap_err(),
        "chmod 600",
    );
}

#[test]
#[ignore = "needs age and age-keygen"]
fn age_opens_what_is_sealed_and_the_reverse() {
    let home = Home::new();
    home.write(".ssh/id_ed25519", Key::new(1).private_file());
    home.copy(".ssh/id_rsa", data("keys/rsa.openssh"));
    home.write("plain", b"value\0\xff\n");
    let native = home.sh("mkdir .age; age-keygen -o .age/keys.txt; age-keygen -y .age/keys.txt");
    for (line, file) in [
        (Key::new(1).to_string(), ".ssh/id_ed25519"),
        (data_text("keys/rsa.pub"), ".ssh/id_rsa"),
        (native, ".age/keys.txt"),
    ] {
        home.write("sealed", seal(&[line.parse().unwrap()]));
        home.sh(&format!("age -d -i {file} sealed | cmp - plain"));
        for armor in ["-e", "-a"] {
            let sealed = home
                .command("age")
                .args([armor, "-r", line.trim(), "plain"])
                .run()
                .bytes;
            open(Search::new(home.path()), &sealed).unwrap();
        }
    }
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn keys_convert_as_in_the_original() {
    let folder = testkit::vectors("keyrack-original");
    let expected = std::fs::read_to_string(folder.join("expected.txt")).unwrap();
    let vectors: Vec<_> = expected
        .lines()
        .filter_map(|line| line.strip_prefix("# ")?.split_once(" -> "))
        .collect();
    assert_eq!(vectors.len(), 2);
    for (file, pair) in vectors {
        let key = private(&std::fs::read_to_string(folder.join("home").join(file)).unwrap());
        let (recipient, identity) = pair.split_once(" / ").unwrap();
        assert_eq!(to(key.public_key(), Form::Age).to_string(), recipient);
        let theirs = vault::Identity::parse_file(identity.as_bytes(), &silent()).unwrap();
        assert_eq!(
            vault::Identity::from_ssh(&key).unwrap()[1].recipient(),
            theirs[0].recipient()
        );
    }
}
