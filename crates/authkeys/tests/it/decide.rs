//! Who gets in, and on which terms.

use authkeys::{
    AuthorizedKeys, Decision, Grant, Options, Permissions, Policy, PublicKey, Request,
    RevocationList, Tunnel, Zone,
};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proptest::prelude::*;
use testkit::{Cert, Key, assert_has, at, data, data_text, savings, string};

use crate::{NOW, decide, describe, expand, generate, parse};

#[track_caller]
fn check(text: &str, expected: &str) {
    assert_has(
        describe(&decide(&parse(text), Policy::OpenSsh, Key::new(1))),
        expected,
    );
}

fn certified(text: &str, cert: &Cert) -> Decision {
    decide(
        &parse(text),
        Policy::OpenSsh,
        cert.sign(&Key::new(1), &Key::new(9)),
    )
}

#[track_caller]
fn granted(decision: Decision) -> Box<Grant> {
    let Decision::Allowed(grant) = decision else {
        panic!("{}", describe(&decision))
    };
    grant
}

#[test]
fn strict_admits_only_plain_lines_and_warns_of_the_rest() {
    let keys = parse(
        "# note\nno-pty K1\ncert-authority CA\n@cert-authority CA\ngarbage\nK2 a comment\n@revoked K1x",
    );
    let strictly = |presented: String| describe(&decide(&keys, Policy::Strict, presented));
    assert_has(
        strictly(Key::new(1).to_string()),
        "denied keys:2: a line with options",
    );
    assert_has(strictly(Key::new(9).to_string()), "denied keys:3");
    assert_has(
        strictly(Cert::user("git").sign(&Key::new(2), &Key::new(9))),
        "denied keys:3: certificates",
    );
    assert_eq!(strictly(Key::new(2).to_string()), "allowed keys:6");

    let warned = |policy| {
        keys.warnings(policy)
            .map(|warning| warning.location().line())
            .collect::<Vec<_>>()
    };
    assert_eq!(warned(Policy::Strict), [2, 3, 4, 5, 7]);
    assert_eq!(warned(Policy::OpenSsh), [5, 7]);
}

#[test]
fn a_revocation_wins_wherever_and_however_it_stands() {
    for policy in [Policy::Strict, Policy::OpenSsh] {
        for revocation in ["@revoked K1", " @REVOKED\t K1 lost", "@revoked future=1 K1"] {
            for text in [
                format!("{revocation}\nK1\n"),
                format!("K1\nbad \"line\n{revocation}\n"),
            ] {
                for (saving, bytes) in savings(&expand(&text)) {
                    let decision = decide(
                        &AuthorizedKeys::parse(bytes, "keys").unwrap(),
                        policy,
                        Key::new(1),
                    );
                    assert!(matches!(decision, Decision::Revoked(_)), "{saving}: {text}");
                }
            }
        }
    }
    assert_has(
        describe(&certified(
            "cert-authority CA\n@revoked K1",
            &Cert::user("git"),
        )),
        "keys:2: the key is revoked",
    );
    assert_has(
        describe(&certified(
            "cert-authority CA\n@revoked CA",
            &Cert::user("git"),
        )),
        "keys:2: the certificate's CA",
    );
}

#[test]
fn a_revocation_holds_in_every_spelling_of_every_kind_of_key() {
    let keys = [
        data_text("keys/rsa.pub"),
        data_text("keys/ecdsa.pub"),
        Key::new(1).to_string(),
        Key::new(1).on_device(1).to_string(),
    ];

    for key in keys {
        for spelling in spellings(&key) {
            let keys = parse(&format!("{key}\n@revoked {spelling}"));
            let decision = decide(&keys, Policy::OpenSsh, &key);
            assert!(matches!(decision, Decision::Revoked(_)), "{spelling}");
        }
    }
}

/// The key with white space at each place in its base64, and with its fields shifted in the blob.
fn spellings(line: &str) -> Vec<String> {
    let key: PublicKey = line.parse().unwrap();
    let name = key.algorithm().name();
    let encoded = STANDARD.encode(key.as_bytes());

    let mut spellings = Vec::new();
    for position in 1..encoded.len() {
        let (head, tail) = encoded.split_at(position);
        spellings.push(format!("{name} {head}\x0b{tail}"));
    }

    let fields = &key.as_bytes()[string(name).len()..];
    let mut blobs = vec![[&string(format!("{name}\0")), fields].concat()];
    if let Some(modulus) = fields.strip_prefix(string([1, 0, 1]).as_slice()) {
        for zeros in 1..=3 {
            let exponent = [vec![0; zeros], vec![1, 0, 1]].concat();
            blobs.push([&string(name), &string(exponent), modulus].concat());
        }
    }

    spellings.extend(
        blobs
            .iter()
            .map(|blob| format!("{name} {}", STANDARD.encode(blob))),
    );
    spellings
}

#[test]
fn a_revocation_list_outranks_the_file() {
    let list = RevocationList::parse(expand("K2\nK1").as_bytes()).unwrap();
    let presented = Key::new(1).to_string().parse().unwrap();
    let request =
        Request::new(&presented, Policy::Strict, at(NOW)).revocations(&list, "list".as_ref());
    assert_eq!(
        describe(&parse("K1").decide(&request)),
        "revoked list:2: the key is revoked"
    );
}

#[test]
fn a_bad_line_voids_itself_alone() {
    for (line, cause) in [
        ("future K1", "unknown option \"future\""),
        ("command=date K1", "double quotes"),
        ("command=\"a\",command=\"a\" K1", "repeated"),
        ("expiry-time=\"2090\" K1", "not valid"),
        ("principals=\"git\" K1", "no meaning without cert-authority"),
        ("cert-authority K1", "cannot log in itself"),
        ("command=\"open K1", "no line lists"),
        ("@future K1", "no line lists"),
        ("no-pty\0 K1", "no line lists"),
    ] {
        check(line, cause);
        check(&format!("{line}\nK1"), "allowed keys:2");
    }
}

#[test]
fn the_first_line_whose_conditions_hold_wins_alone() {
    let text = "from=\"10.*\",command=\"a\" K1\nrestrict,PTY,command=\"say \\\"b\\\" \\n\" K1\nK1";
    let grant = granted(decide(&parse(text), Policy::OpenSsh, Key::new(1)));
    assert_eq!(grant.location.line(), 2);
    assert_eq!(grant.terms.forced_command.unwrap(), br#"say "b" \n"#);

    let mut only_pty = Permissions::NONE;
    only_pty.pty = true;
    assert_eq!(grant.terms.permissions, only_pty);
}

#[test]
fn options_for_other_servers_are_typed() {
    let text =
        br#"environment="A=1",environment="A=2",permitopen="[::1]:80",permitlisten="*",tunnel="3""#;
    let options = Options::parse(text).unwrap();
    assert!(options.environment().eq([("A", &b"1"[..])]));
    assert_eq!(options.tunnel(), Some(Tunnel::Device(3)));

    let open = &options.permit_open()[0];
    assert_eq!(open.host, b"::1");
    assert_eq!(open.port.map(u16::from), Some(80));

    let listen = &options.permit_listen()[0];
    assert_eq!(listen.host, b"*");
    assert_eq!(listen.port, None);
}

#[test]
fn from_needs_a_match_and_no_negated_one() {
    for list in ["192.0.2.1", "10.*,192.0.2.0/24", "192.0.2.?,!10.0.0.0/8"] {
        check(&format!("from=\"{list}\" K1"), "allowed");
    }
    for list in [
        "10.*",
        "!10.*",
        "*,!192.0.2.0/24",
        "!192.*,*",
        "*,",
        "*,192.0.2.1/24",
        "*,!192.0.513",
        "*,!0300.0.2.1",
    ] {
        check(&format!("from=\"{list}\" K1"), "denied");
    }

    let keys = parse("from=\"192.0.2.*\" K1");
    let presented = Key::new(1).to_string().parse().unwrap();
    let request = Request::new(&presented, Policy::OpenSsh, at(NOW));
    assert_has(describe(&keys.decide(&request)), "address is not known");
    assert_has(
        describe(&keys.decide(&request.from("::ffff:192.0.2.1".parse().unwrap()))),
        "allowed",
    );
}

#[test]
fn a_line_expires_once_the_clock_is_past_its_second() {
    check("expiry-time=\"20240101\" K1", "allowed");
    check(
        "expiry-time=\"20231231235959\" K1",
        "expired at 2023-12-31T23:59:59Z",
    );
    check(
        "expiry-time=\"20900101\",expiry-time=\"20010101\",expiry-time=\"20900101\" K1",
        "expired",
    );

    let presented = Key::new(1).to_string().parse().unwrap();
    let east = Request::new(&presented, Policy::OpenSsh, at(NOW)).zone(Zone::fixed(3600).unwrap());
    assert_has(
        describe(&parse("expiry-time=\"202401010030\" K1").decide(&east)),
        "expired",
    );
    assert_has(
        describe(&parse("expiry-time=\"202401010030Z\" K1").decide(&east)),
        "allowed",
    );
}

#[test]
fn a_certificate_needs_its_ca_and_a_principal() {
    for (text, name, expected) in [
        ("cert-authority CA", "git", "allowed"),
        ("@cert-authority CA", "git", "allowed"),
        ("@cert-authority principals=\"a,ops\" CA", "ops", "allowed"),
        ("cert-authority,principals=\"ops\" CA", "git", "principal"),
        ("cert-authority,principals=\"\" CA", "", "principal"),
        ("cert-authority CA", "root", "principal"),
        ("cert-authority,from=\"10.*\" CA", "git", "from="),
        ("CA\nK1\ncert-authority K1", "git", "no cert-authority line"),
    ] {
        assert_has(describe(&certified(text, &Cert::user(name))), expected);
    }
    let cert = Cert::user("git").sign(&Key::new(1), &Key::new(9));
    check(&cert, "expected a plain key");
}

#[test]
fn the_line_and_the_certificate_both_bind() {
    let forced = Cert {
        options: vec![("force-command", "a")],
        extensions: vec!["no-touch-required"],
        ..Cert::user("git")
    };
    let terms = granted(certified("cert-authority CA", &forced)).terms;
    assert!(terms.forced_command.is_some() && !terms.permissions.pty && terms.presence.touch);

    let terms = granted(certified(
        "cert-authority,no-touch-required,command=\"a\" CA",
        &forced,
    ))
    .terms;
    assert!(!terms.presence.touch);

    assert_has(
        describe(&certified("cert-authority,command=\"b\" CA", &forced)),
        "different commands",
    );

    let terms = granted(certified(
        "cert-authority,no-pty,no-touch-required,verify-required CA",
        &Cert::user("git"),
    ))
    .terms;
    assert!(!terms.permissions.pty && terms.presence.touch && terms.presence.verification);
}

#[test]
fn a_short_rsa_key_never_gets_in() {
    let weak = data_text("keys/refused.rsa1024.pub");
    assert_has(
        describe(&decide(&parse(&weak), Policy::OpenSsh, &weak)),
        "1024 bits",
    );

    let certified = Cert::user("git").sign_rsa(&weak, &Key::new(9));
    assert_has(
        describe(&decide(
            &parse("cert-authority CA"),
            Policy::OpenSsh,
            certified,
        )),
        "1024 bits",
    );
    assert_eq!(
        parse(&format!("cert-authority {weak}"))
            .warnings(Policy::OpenSsh)
            .count(),
        1
    );
}

#[test]
#[cfg(unix)]
fn a_file_that_others_can_write_is_not_trusted() {
    use authkeys::Owner;
    use testkit::Home;

    let home = Home::new();
    let load =
        || AuthorizedKeys::load_trusted(&home.join(".ssh/keys"), &Owner::current(home.path()));
    home.write(".ssh/keys", expand("K1"));
    assert!(load().is_ok());

    home.chmod(".ssh", 0o770);
    assert_has(load().unwrap_err(), "chmod go-w");
}

#[test]
fn the_reported_files_give_sshd_s_answer() {
    for case in testkit::reports("authorized_keys") {
        let keys =
            AuthorizedKeys::load(&data("reports").join(case["file"].as_str().unwrap())).unwrap();
        let presented = data_text(&format!("reports/{}", case["presented"].as_str().unwrap()));
        assert_has(
            describe(&decide(&keys, Policy::OpenSsh, presented)),
            case["expect"].as_str().unwrap().to_lowercase(),
        );
    }
}

proptest! {
    #![proptest_config(testkit::seeded(300))]

    #[test]
    fn adding_a_revocation_never_admits_anyone(
        seed: u64,
        revoked in prop::sample::select(&["K1", "K2", "CA"]),
        first: bool,
    ) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let text = generate::file(random);
        let line = format!("@revoked {revoked}");
        let edited = if first { format!("{line}\n{text}") } else { format!("{text}\n{line}") };

        let certificate = generate::certificate(random, "git");
        let cases = [(expand("K1"), revoked == "K1"), (certificate, revoked != "K2")];
        for (presented, is_revoked) in cases {
            let before = describe(&decide(&parse(&text), Policy::OpenSsh, &presented));
            let after = describe(&decide(&parse(&edited), Policy::OpenSsh, &presented));
            prop_assert_eq!(&after[..6], if is_revoked { "revoke" } else { &before[..6] });
        }
    }
}
