//! What the commands say and do, without OpenSSH.

use testkit::{Cert, Home, Key, MockAgent, Ran, Run, Terminal, assert_has};

use super::{MESSAGE, signer_home};
use crate::{fingerprint, qsh};

#[test]
fn verify_says_who_signed() {
    let home = signed_home();

    assert_eq!(
        verify(&home, "--signature message.sig").ok(),
        format!(
            "good signers:1: signed by alice with the ED25519 key {}\n",
            fingerprint(1)
        )
    );

    let report = verify(&home, "--json").json();
    assert_eq!(report["verdict"], "good");
    assert_eq!(report["principals"][0], "alice");
    assert_eq!(report["line"], 1);
}

#[test]
fn verify_says_why_a_signature_does_not_count() {
    let home = signed_home();
    let refusal = |options| verify(&home, options).exits(1).stdout;

    assert_has(
        refusal("--principal bob"),
        "does not allow the key to sign as \"bob\"",
    );
    assert_has(refusal("--revoked-keys id.pub"), "revoked id.pub:1: ");

    let other_namespace = "signature verify message --signers signers --namespace git";
    let answer = qsh(&home, other_namespace).run().exits(1).stdout;
    assert_has(
        answer,
        "bad message: the signature is for the namespace \"file\", not \"git\"",
    );

    home.write(
        "signers",
        format!("alice valid-before=\"20200101\" {}", Key::new(1)),
    );
    assert_has(refusal(""), "the line expired at 2020-01-01T00:00:00Z");
    verify(&home, "--time 20191231").ok();

    home.write("signers", format!("alice {}", Key::new(2)));
    assert_has(refusal(""), "no line lists this key");

    home.write("message", "release 1.1\n");
    assert_has(refusal(""), "the data has changed");
}

#[test]
fn bad_input_is_named() {
    let home = signed_home();
    let text = home.read("message.sig");
    home.write("cut", &text[..100]);
    home.write("joined", text.replace('\n', " "));

    for (options, cause) in [
        ("--signature cut", "cut: the signature has no END line"),
        ("--signature joined", "joined: the signature was re-wrapped"),
        ("--signature id.pub", "not an SSH signature"),
        ("--signature missing", "missing"),
        ("--revoked-keys missing", "missing"),
        ("--revoked-keys message", "message: line 1"),
        ("--time yesterday", "YYYYMMDD"),
    ] {
        verify(&home, options).fails(2, cause);
    }

    let as_git_does = "-Y verify -n file -f signers -I alice -s cut";
    let refusal = qsh(&home, as_git_does)
        .feed(MESSAGE)
        .fails(255, "cut short");
    assert_eq!(refusal.stdout, "Could not verify signature.\n");
}

#[test]
fn dash_y_refuses_a_text_that_ssh_keygen_cannot_read() {
    let home = signed_home();
    let text = home.read("message.sig");
    let indented_end = text.replace("-----END", " -----END");

    for altered in [
        text.replace('\n', "\r\n"),
        format!("\n{text}"),
        format!("{indented_end}-----END SSH SIGNATURE-----\n"),
        indented_end,
    ] {
        home.write("message.sig", altered);

        qsh(
            &home,
            "-Y verify -n file -f signers -I alice -s message.sig",
        )
        .feed(MESSAGE)
        .fails(255, "cannot read this signature");
        verify(&home, "").fails(0, "cannot read this signature");
    }
}

#[test]
fn a_link_is_signed_through_only_if_it_leads_to_a_signature() {
    let home = signed_home();
    let sign = || qsh(&home, &format!("{SIGN} --force")).run();

    home.sh("mv message.sig older.sig; ln -s older.sig message.sig");
    sign().ok();

    home.sh("ln -sf id message.sig");
    sign().fails(2, "is a link to something other than a signature");
    assert_eq!(home.read("id"), Key::new(1).private_file());
}

#[test]
fn stdin_is_signed_to_stdout_with_either_hash() {
    let home = signer_home();

    for hash in ["sha256", "sha512"] {
        let sign = format!("signature sign - --key id --namespace file --hash {hash}");
        let signature = qsh(&home, &sign).feed(MESSAGE).ok();
        let sign = format!("-qY sign -fid -nfile -Ohashalg={hash}");
        assert_eq!(qsh(&home, &sign).feed(MESSAGE).ok(), signature);

        home.write("piped.sig", signature);
        let verify = "signature verify - --signature piped.sig --signers signers --namespace file";
        qsh(&home, verify).feed(MESSAGE).ok();
    }
}

#[test]
fn a_signature_is_overwritten_only_when_asked() {
    let home = signer_home();
    home.write("message.sig", "older");

    qsh(&home, SIGN).run().fails(2, "--force");
    let sign = "-Y sign -f id -n file message";
    qsh(&home, sign).run().fails(255, "message.sig exists");
    assert_eq!(home.read("message.sig"), "older");

    let mut terminal = Terminal::start(&qsh(&home, sign));
    terminal.expect("Overwrite it?").type_keys("y\n");
    assert_eq!(terminal.wait(), 0);
    verify(&home, "").ok();

    home.write("message.sig", "older");
    qsh(&home, SIGN).arg("--force").run().ok();
    verify(&home, "").ok();
}

#[test]
fn several_files_get_a_signature_each() {
    let home = signer_home();
    home.write("other", "more");

    qsh(&home, "-Y sign -f id -n file message other").run().ok();
    verify(&home, "").ok();
    verify(&home, "--signature other.sig").exits(1);
}

#[test]
fn a_passphrase_comes_from_askpass_or_a_file_and_never_from_the_arguments() {
    let home = signer_home();
    home.copy("locked", testkit::data("keys/ed25519.aes256-ctr-locked"));
    home.write(
        "askpass",
        format!("#!/bin/sh\necho {}\n", testkit::PASSPHRASE),
    );
    home.chmod("askpass", 0o700);

    let sign = || qsh(&home, "-Y sign -f locked -n git");
    sign().run().fails(255, "SSH_ASKPASS");
    sign()
        .args(["-P", "secret"])
        .run()
        .fails(255, "-P would show");

    let mut from_an_editor = sign();
    from_an_editor
        .env("SSH_ASKPASS", home.join("askpass"))
        .env("SSH_ASKPASS_REQUIRE", "force");
    assert_has(from_an_editor.run().ok(), "END SSH SIGNATURE");

    let sign = "signature sign - --key locked --namespace file --passphrase-file passphrase";
    home.write("passphrase", "wrong");
    qsh(&home, sign).run().fails(2, "holds a wrong passphrase");
    home.write("passphrase", testkit::PASSPHRASE);
    qsh(&home, sign).run().ok();
}

#[test]
fn signing_with_an_expired_certificate_is_warned_of() {
    let home = signer_home();
    let expired = Cert {
        validity: 0..1,
        ..Cert::user("alice")
    };
    home.write("id-cert.pub", expired.sign(&Key::new(1), &Key::new(9)));

    let signed = qsh(&home, "-Y sign -n git -f id-cert.pub").run().exits(0);
    assert_has(signed.stderr, "warning: the certificate is not valid now");
}

#[test]
fn dash_u_signs_only_through_the_agent() {
    let home = signer_home();
    let sign = || qsh(&home, "-Y sign -n file -f id.pub -U message");
    sign().run().fails(255, "needs ssh-agent");

    let agent = MockAgent::holding(&[Key::new(1)]);
    sign().env("SSH_AUTH_SOCK", agent.socket()).run().ok();
    assert_eq!(agent.signings(), 1);
    verify(&home, "").ok();
}

#[test]
fn a_revocation_list_counts_even_after_an_empty_word() {
    let home = signed_home();
    let mut verify = qsh(
        &home,
        "-Y verify -n file -f signers -I alice -s message.sig",
    );

    verify.args(["", "-r", "id.pub"]);
    verify.feed(MESSAGE).fails(255, "the key is revoked");
}

#[test]
fn only_the_long_flag_asks_for_help() {
    let home = Home::new();

    assert_has(qsh(&home, "-Y verify --help").run().ok(), "gpg.ssh.program");
    qsh(&home, "-Y verify -h").run().exits(1);
}

fn signed_home() -> Home {
    let home = signer_home();
    assert_has(qsh(&home, SIGN).run().ok(), "wrote message.sig");
    home
}

fn verify(home: &Home, options: &str) -> Ran {
    let words = format!("signature verify message --signers signers --namespace file {options}");
    qsh(home, &words).run()
}

const SIGN: &str = "signature sign message --key id --namespace file";
