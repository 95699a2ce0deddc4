//! Recipients, finding the key that opens a file, and the real age.
#![cfg(test)]

mod dependents;

use std::slice;
use std::sync::{Arc, Mutex};

use age::secrecy::ExposeSecret;
use keymat::agent::Agent;
use keymat::{KeyFile, PrivateKey, PublicKey};
use testkit::{Home, Key, MockAgent, PASSPHRASE, Run, assert_has, data, data_text, savings};
use vault::{
    Enrolment, Form, Header, Keyring, OpenError, Plaintext, Recipient, SealError, Sealer, Search,
    Silent, Ui,
};

const SECRET: &[u8] = b"value\0\xff\n";

/// A user who types the right passphrase, and remembers the questions.
#[derive(Default)]
struct Typist(Mutex<Vec<String>>);

impl Typist {
    fn questions(&self) -> Vec<String> {
        self.0.lock().unwrap().clone()
    }
}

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

fn home_with_key(key: &Key) -> Home {
    let home = Home::new();
    home.write(".ssh/id_ed25519", key.private_file());
    home
}

fn recipient(line: impl ToString, form: Form) -> Recipient {
    Recipient::from_ssh(&public(line), form).unwrap()
}

fn seal(recipients: &[Recipient]) -> Vec<u8> {
    Sealer::new(recipients, &silent())
        .unwrap()
        .seal(SECRET)
        .unwrap()
}

/// Opens a file with no user at hand, and checks that it holds `SECRET`.
fn open(search: Search, sealed: &[u8]) -> Result<(), OpenError> {
    let plaintext = Keyring::new(search, silent())?.open(sealed)?;
    assert_eq!(*plaintext, SECRET);
    Ok(())
}

#[test]
fn what_is_no_recipient_says_why_without_repeating_itself() {
    let identity = age::pq::Identity::generate().to_string();
    let good = recipient(Key::new(1), Form::Age).to_string();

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
        assert!(error.contains(cause), "{error}");
        assert!(!error.contains(&text[text.len() - 12..]), "{error}");
    }

    let untidy = format!(" {}\r\n", good.to_uppercase());
    assert_eq!(untidy.parse::<Recipient>().unwrap().to_string(), good);
}

#[test]
fn an_ssh_key_opens_either_stanza_with_or_without_a_passphrase() {
    for file in [
        "ed25519.openssh",
        "ed25519.aes128-gcm-locked",
        "rsa.openssh",
    ] {
        let (key_type, _format) = file.split_once('.').unwrap();
        let public_line = data_text(&format!("keys/{key_type}.pub"));
        let home = Home::new();
        home.copy(&format!(".ssh/id_{key_type}"), data("keys").join(file));

        let sealed = [Form::Age, Form::Ssh].map(|form| seal(&[recipient(&public_line, form)]));
        let files: Vec<_> = sealed.iter().cycle().take(40).map(Vec::as_slice).collect();

        let typist = Arc::new(Typist::default());
        let mut keyring = Keyring::new(Search::new(home.path()), typist.clone()).unwrap();
        for opened in keyring.open_all(&files) {
            assert_eq!(*opened.unwrap(), SECRET);
        }
        assert_eq!(
            typist.questions().len(),
            usize::from(file.ends_with("locked"))
        );
    }
}

#[test]
fn many_files_give_their_values_and_errors_in_order() {
    let home = home_with_key(&Key::new(1));
    let sealer = Sealer::new(&[recipient(Key::new(1), Form::Age)], &silent()).unwrap();
    let mut sealed: Vec<_> = (0..40).map(|byte| sealer.seal(&[byte]).unwrap()).collect();
    sealed[7] = b"not an age file".to_vec();
    sealed[33] = seal(&[recipient(Key::new(2), Form::Age)]);
    let files: Vec<_> = sealed.iter().map(Vec::as_slice).collect();

    // The files are shared among threads only once an identity has been loaded.
    let mut keyring = Keyring::new(Search::new(home.path()), silent()).unwrap();
    keyring.open(files[0]).unwrap();
    let results = keyring.open_all(&files);

    assert_eq!(results.len(), 40);
    for (index, result) in (0..).zip(results) {
        match index {
            7 => assert!(matches!(result, Err(OpenError::Damaged))),
            33 => assert!(matches!(result, Err(OpenError::NoIdentity(_)))),
            _ => assert_eq!(*result.unwrap(), [index]),
        }
    }
}

#[test]
fn only_a_key_that_can_help_is_asked_about() {
    let home = Home::new();
    home.copy(".ssh/id_ed25519", data("keys/ed25519.aes256-ctr-locked"));
    home.copy(".ssh/id_rsa", data("keys/rsa.ppk2-locked"));

    let stranger_ssh = recipient(Key::new(1), Form::Ssh);
    let attempt = open_twice(&home, &stranger_ssh, None);
    assert!(!attempt.opened);
    assert_eq!(attempt.questions, "");

    let stranger_age = recipient(Key::new(1), Form::Age);
    let attempt = open_twice(&home, &stranger_age, Some(vec![stranger_age.clone()]));
    assert!(!attempt.opened);
    assert_eq!(attempt.questions, "");

    let attempt = open_twice(&home, &stranger_age, None);
    assert!(!attempt.opened);
    assert_eq!(attempt.questions, "Enter passphrase for id_ed25519: ");

    let own_rsa = recipient(data_text("keys/rsa.pub"), Form::Ssh);
    let attempt = open_twice(&home, &own_rsa, None);
    assert!(attempt.opened);
    assert_eq!(attempt.questions, "Enter passphrase for id_rsa: ");
}

struct Attempt {
    /// Whether the second file opened.
    opened: bool,
    /// All that the user was asked, without the keys' folder.
    questions: String,
}

/// Seals two files to `recipient`, and tries to open both with one keyring.
fn open_twice(
    home: &Home,
    recipient: &Recipient,
    known_recipients: Option<Vec<Recipient>>,
) -> Attempt {
    let mut search = Search::new(home.path());
    search.recipients = known_recipients;
    let typist = Arc::new(Typist::default());
    let mut keyring = Keyring::new(search, typist.clone()).unwrap();

    let mut opened = false;
    for _ in 0..2 {
        opened = keyring.open(&seal(slice::from_ref(recipient))).is_ok();
    }

    let questions = typist.questions().concat().replace(&home.name(".ssh/"), "");
    Attempt { opened, questions }
}

#[test]
fn the_error_says_why_each_key_was_skipped() {
    let home = Home::new();
    home.copy(".ssh/id_ed25519", data("keys/ed25519.aes256-ctr-locked"));
    home.copy(".ssh/id_rsa", data("keys/rsa.ppk2-locked"));
    home.write(".age/keys.txt", "# mine\nnonsense\n");
    let sealed = seal(&[
        recipient(Key::new(1), Form::Age),
        recipient(data_text("keys/rsa.pub"), Form::Ssh),
    ]);

    let error = open(Search::new(home.path()), &sealed).unwrap_err();

    // The one prompt goes to the RSA key, because the file names it.
    assert_eq!(
        error
            .to_string()
            .replace(&home.name(".ssh/"), "")
            .replace(&home.name(".age/"), ""),
        "no key on this machine opens it; \
         keys.txt: line 2 is not an age identity; \
         id_rsa needs a passphrase: there is no way to ask for it; \
         id_ed25519 is locked, and might if it is named"
    );
}

#[test]
fn a_post_quantum_identity_works_alone_but_does_not_mix() {
    let home = Home::new();
    let identity = age::pq::Identity::generate();
    let post_quantum: Recipient = identity.to_public().to_string().parse().unwrap();
    let sealed = seal(slice::from_ref(&post_quantum));

    let identity_file = format!("# mine\n{}\n", identity.to_string().expose_secret());
    for (_, bytes) in savings(&identity_file) {
        home.write(".config/age/keys.txt", bytes);
        open(Search::new(home.path()), &sealed).unwrap();
    }

    for form in [Form::Age, Form::Ssh] {
        let mixed = [post_quantum.clone(), recipient(Key::new(1), form)];
        assert_eq!(
            Sealer::new(&mixed, &silent()).unwrap_err(),
            SealError::Mixed
        );
    }
}

#[test]
fn the_agent_opens_what_was_enrolled_from_the_file() {
    let key = private(&Key::new(1).private_file());
    let enrolment = Enrolment::new(&key).unwrap();
    let sealed = seal(slice::from_ref(enrolment.recipient()));

    let agent = MockAgent::holding(&[Key::new(2), Key::new(1)]);
    open(search_agent(&agent, &enrolment), &sealed).unwrap();
    assert_eq!(agent.signings(), 1);

    let other_agent = MockAgent::holding(&[Key::new(2)]);
    let error = open(search_agent(&other_agent, &enrolment), &sealed).unwrap_err();
    assert_has(error, "ssh-agent does not hold SHA256:");

    let again = Enrolment::new(&key).unwrap();
    assert_ne!(again.recipient(), enrolment.recipient());

    let other_key = private(&Key::new(2).private_file());
    assert_has(again.identity(&other_key).unwrap_err(), "same signature");

    let rsa_key = private(&data_text("keys/rsa.openssh"));
    assert_has(
        Enrolment::new(&rsa_key).unwrap_err(),
        "only a plain Ed25519",
    );

    let error = "v2 anything".parse::<Enrolment>().unwrap_err();
    assert_has(error, "newer version");
}

/// A search of `agent` alone, with `enrolment` read back from its stored form.
fn search_agent(agent: &MockAgent, enrolment: &Enrolment) -> Search {
    let mut search = Search::default();
    search.agent = Some(Agent::new(agent.socket()));
    search.enrolments = vec![enrolment.to_string().parse().unwrap()];
    search
}

#[test]
fn resealing_moves_a_file_to_the_new_recipients_alone() {
    let old_home = home_with_key(&Key::new(1));
    let new_home = home_with_key(&Key::new(2));
    let old_recipients = [recipient(Key::new(1), Form::Age)];
    let new_recipients = [recipient(Key::new(2), Form::Ssh)];

    let mut keyring = Keyring::new(Search::new(old_home.path()), silent()).unwrap();
    let sealer = Sealer::new(&new_recipients, &silent()).unwrap();
    let moved = keyring.reseal(&seal(&old_recipients), &sealer).unwrap();

    open(Search::new(new_home.path()), &moved).unwrap();
    assert!(matches!(
        keyring.open(&moved),
        Err(OpenError::NoIdentity(_))
    ));

    let header = Header::read(&moved).unwrap();
    assert!(header.lacks_any(&old_recipients));
    assert!(!header.lacks_any(&new_recipients));

    assert!(keyring.holds(&old_recipients[0]));
    assert!(!keyring.holds(&new_recipients[0]));
}

#[test]
fn armor_opens_however_it_was_saved_but_not_altered() {
    let home = home_with_key(&Key::new(1));
    let text = String::from_utf8(seal(&[recipient(Key::new(1), Form::Age)])).unwrap();
    for (saving, bytes) in savings(&text) {
        assert!(open(Search::new(home.path()), &bytes).is_ok(), "{saving}");
    }

    let mut altered = text.clone().into_bytes();
    let byte = &mut altered[text.len() - 45];
    *byte = if *byte == b'A' { b'B' } else { b'A' };
    for damaged in [&altered[..], &text.as_bytes()[..200], b""] {
        let result = open(Search::new(home.path()), damaged);
        assert!(matches!(result, Err(OpenError::Damaged)));
    }

    home.chmod(".ssh/id_ed25519", 0o644);
    let error = open(Search::new(home.path()), text.as_bytes()).unwrap_err();
    assert_has(error, "chmod 600");
}

#[test]
#[ignore = "needs age and age-keygen"]
fn age_opens_what_is_sealed_and_the_reverse() {
    let home = home_with_key(&Key::new(1));
    home.copy(".ssh/id_rsa", data("keys/rsa.openssh"));
    home.write("plain", SECRET);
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
        let (expected_recipient, identity) = pair.split_once(" / ").unwrap();

        let converted = recipient(key.public_key(), Form::Age);
        assert_eq!(converted.to_string(), expected_recipient);

        let theirs = vault::Identity::parse_file(identity.as_bytes(), &silent()).unwrap();
        assert_eq!(
            vault::Identity::from_ssh(&key).unwrap()[1].recipient(),
            theirs[0].recipient()
        );
    }
}
