//! The audit objects to a key file exactly if the real ssh-keygen cannot load it.

use audit::Kind;
use testkit::{Home, PASSPHRASE, data, data_text, savings};

use crate::audit;

/// A key's text as people paste and mangle it.
fn layouts(text: &str) -> Vec<(String, Vec<u8>)> {
    let lines: Vec<&str> = text.lines().collect();
    let [begin, inner @ .., end] = lines.as_slice() else {
        panic!("not a key");
    };
    let (headers, body): (Vec<&str>, Vec<&str>) = inner
        .iter()
        .partition(|line| line.contains(':') || line.is_empty());
    let headers: String = headers.iter().map(|line| format!("{line}\n")).collect();

    let framed = |body: String| format!("{begin}\n{headers}{body}{end}\n");
    let each_line = |before: &str, after: &str| {
        let lines = body.iter().map(|line| format!("{before}{line}{after}\n"));
        framed(lines.collect())
    };
    let wrapped = |width| {
        let base64 = body.concat();
        let chunks = base64.as_bytes().chunks(width);
        let lines = chunks.map(|chunk| format!("{}\n", str::from_utf8(chunk).unwrap()));
        framed(lines.collect())
    };

    let mangled = [
        format!("my key\n{text}"),
        format!("\n{text}"),
        format!(" {text}"),
        format!("my key\n\u{feff}{text}"),
        format!("{text}more"),
        format!("{text}{text}"),
        text.replace('\n', " "),
        text.replace('\n', "\r"),
        text.replace('\n', "\\n"),
        text.replace('\n', "\n\n"),
        text.replace('\n', "\n  "),
        text.replace('\n', " \n"),
        text.replacen('\n', "", 1),
        text.replacen('\n', "\n\n", 1),
        text.replacen('\n', "\nComment: mine\n", 1),
        text.replacen('\n', "\nComment: mine\n\n", 1),
        text.replace("\n-----END", "-----END"),
        text.replace("\n-----END", "\n\n-----END"),
        text.replace("-----END ", "-----END X "),
        text.replace("Proc-Type: 4,ENCRYPTED\n", ""),
        text.replace("-----", "----"),
        format!("{}x\n", text.trim_end()),
        format!("{}\r\n", text.trim_end()),
        body.join("\n"),
        each_line("  ", ""),
        each_line("", " "),
        each_line("", "\r"),
        wrapped(30),
        wrapped(76),
        wrapped(10_000),
        String::new(),
    ];

    let mangled = mangled.map(|text| (format!("{text:.120?}"), text.into_bytes()));
    let saved = savings(text).into_iter();
    let saved = saved.map(|(name, bytes)| (name.to_owned(), bytes));
    saved.chain(mangled).collect()
}

/// `None` if the audit and ssh-keygen agree on a key file, and otherwise what the audit said.
fn disagreement(bytes: &[u8]) -> Option<String> {
    let home = Home::new();
    home.write(".ssh/id_ed25519", bytes);

    let mut keygen = home.command("ssh-keygen");
    keygen.args(["-y", "-P", PASSPHRASE, "-f", ".ssh/id_ed25519"]);
    let loads = keygen.output().unwrap().status.success();

    let mut findings = audit(&home);
    findings.retain(|finding| finding.kind != Kind::Weak);
    (loads != findings.is_empty()).then(|| format!("loads: {loads}, {findings:?}"))
}

#[test]
#[ignore = "needs ssh-keygen"]
fn every_layout_is_judged_as_ssh_keygen_judges_it() {
    let mut wrong = Vec::new();
    for key in [
        "ed25519.openssh",
        "ecdsa.pem",
        "ecdsa.pem-locked",
        "ecdsa.pkcs8-locked",
    ] {
        for (layout, bytes) in layouts(&data_text(&format!("keys/{key}"))) {
            wrong.extend(disagreement(&bytes).map(|said| format!("{key}, {layout}: {said}")));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
#[ignore = "needs ssh-keygen"]
fn every_format_is_judged_as_ssh_keygen_judges_it() {
    let mut wrong = Vec::new();
    for entry in std::fs::read_dir(data("keys")).unwrap() {
        let path = entry.unwrap().path();
        // Whether these load depends on how OpenSSH was built.
        if path.file_stem().unwrap() == "refused" {
            continue;
        }

        let said = disagreement(&std::fs::read(&path).unwrap());
        wrong.extend(said.map(|said| format!("{}: {said}", path.display())));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
