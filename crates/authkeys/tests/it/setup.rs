//! Seeded set-ups of a whole account: every file that sshd consults, and what a client presents.

use fastrand::Rng;
use testkit::{Cert, Home, Key, data_text};

use crate::expand;
use crate::generate::{self, pick};

#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub(crate) presented: String,
    /// The two authorized_keys files, the CA keys and the principals, as named in [`FILES`].
    files: [File; 4],
    pub(crate) uses_principals: bool,
    /// The name of a file that [`write_revocation_lists`] makes.
    revocation_list: &'static str,
    /// Whether it meets one of the places where we deny what sshd admits.
    pub(crate) may_deny_more: bool,
}

#[derive(Clone, Debug)]
struct File {
    lines: Vec<String>,
    ending: &'static str,
    saving: Saving,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Saving {
    Plain,
    Bom,
    Utf16,
    /// PowerShell wrote the first line, and another program appended the rest.
    Utf16Head,
}

impl Setup {
    pub(crate) fn generate(random: &mut Rng, user: &str) -> Self {
        let presented = if random.bool() {
            generate::certificate(random, user)
        } else {
            Key::new(1).to_string()
        };
        let texts = [
            key_lines(random),
            key_lines(random),
            authority_lines(random),
            principal_lines(random, user),
        ];

        let mut setup = Self {
            presented,
            files: texts.map(|lines| File::generate(random, lines)),
            uses_principals: random.bool(),
            revocation_list: match random.u8(..6) {
                0 => pick(random, REVOCATION_LISTS),
                _ => "nobody.list",
            },
            may_deny_more: false,
        };
        if random.u8(..4) == 0 {
            setup.add_departure(random, user);
        }
        setup
    }

    /// Whether it has a line that we read as its author meant it, and sshd does not.
    pub(crate) fn has_hidden_lines(&self) -> bool {
        self.files.iter().any(|file| {
            file.saving != Saving::Plain || file.lines.iter().any(|line| line.starts_with(MARKER))
        })
    }

    /// The set-up as its author meant it, in a form that sshd reads.
    pub(crate) fn spelled_plainly(&self) -> Self {
        let mut plain = self.clone();
        for file in &mut plain.files {
            if file.saving != Saving::Plain {
                file.saving = Saving::Plain;
                file.ending = "\n";
            }
            for line in &mut file.lines {
                *line = line.replace(MARKER, "cert-authority");
            }
        }
        plain
    }

    pub(crate) fn write(&self, home: &Home) {
        for (name, file) in FILES.iter().zip(&self.files) {
            home.write(name, file.to_bytes());
        }
        home.copy("revoked", home.join(self.revocation_list));
    }

    fn add_departure(&mut self, random: &mut Rng, user: &str) {
        self.may_deny_more = true;

        let many_names = "other,".repeat(40);
        let line = match random.u8(..11) {
            0 => "@revoked K1".into(),
            1 => "@revoked CA".into(),
            2 | 3 => format!("{MARKER} CA"),
            4 => r#"command="echo odd",permitopen="db:ssh" K1"#.into(),
            5 => r#"command="echo odd",permitopen="db:no-such-service" K1"#.into(),
            6 => r#"command="echo odd",from="127.0.0.1,10.0.0.0/200" K1"#.into(),
            7 => format!(r#"cert-authority,principals="{many_names}{user}" CA"#),
            8 => {
                let mut cert = Cert::user(user);
                cert.principals = pick(random, &[&[][..], &["ops,dev", user]])
                    .iter()
                    .map(|&name| name.into())
                    .collect();
                self.presented = cert.sign(&Key::new(1), &Key::new(9));
                r#"cert-authority,command="echo odd",principals="ops" CA"#.into()
            }
            _ => {
                let dsa = data_text("keys/refused.dsa.pub").trim().to_owned();
                self.files[2].lines.insert(0, dsa.clone());
                dsa
            }
        };

        let lines = &mut self.files[random.usize(..2)].lines;
        lines.insert(random.usize(..=lines.len()), expand(&line));
    }
}

impl File {
    fn generate(random: &mut Rng, lines: Vec<String>) -> Self {
        let odd_savings = [Saving::Bom, Saving::Utf16, Saving::Utf16Head];
        Self {
            lines,
            ending: if random.u8(..8) == 0 { "\r\n" } else { "\n" },
            saving: match random.u8(..10) {
                0 => pick(random, &odd_savings),
                _ => Saving::Plain,
            },
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        let text = |lines: &[String]| -> String {
            lines
                .iter()
                .map(|line| line.clone() + self.ending)
                .collect()
        };

        match self.saving {
            Saving::Plain => text(&self.lines).into(),
            Saving::Bom => format!("\u{feff}{}", text(&self.lines)).into(),
            Saving::Utf16 => utf16(&text(&self.lines)),
            Saving::Utf16Head => {
                let (head, tail) = self.lines.split_at(self.lines.len().min(1));
                [utf16(&text(head)), format!("\n{}", text(tail)).into()].concat()
            }
        }
    }
}

/// Writes plain lists, and has ssh-keygen make binary ones.
pub(crate) fn write_revocation_lists(home: &Home) {
    home.write("nobody.list", "");
    for (name, key) in [("key", "K1"), ("other", "K2"), ("ca", "CA")] {
        home.write(&format!("{name}.list"), expand(&format!("{key}\n")));
        home.sh(&format!("ssh-keygen -qk -f {name}.krl {name}.list"));
    }

    home.sh("echo 'serial: 1' | ssh-keygen -qk -f serial.krl -s ca.list -");
}

fn key_lines(random: &mut Rng) -> Vec<String> {
    (0..random.u8(..4))
        .map(|_| generate::line(random))
        .collect()
}

fn authority_lines(random: &mut Rng) -> Vec<String> {
    let choices = [
        "CA",
        "CA",
        " CA a comment",
        "K2",
        "# note",
        "",
        "cert-authority CA",
    ];
    (0..random.u8(..3))
        .map(|_| expand(pick(random, &choices)))
        .collect()
}

fn principal_lines(random: &mut Rng, user: &str) -> Vec<String> {
    (0..random.u8(1..4))
        .map(|_| {
            let options = generate::options(random).join(",");
            let gap = pick(random, &[" ", " ", "\t"]);
            let name = pick(random, &[user, user, "ops", "dev", "*"]);
            let tail = pick(random, &["", "", " \t", " # note"]);
            format!("{options}{gap}{name}{tail}")
        })
        .collect()
}

fn utf16(text: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

const FILES: [&str; 4] = [
    ".ssh/authorized_keys",
    ".ssh/authorized_keys2",
    "ca",
    "principals",
];
const REVOCATION_LISTS: &[&str] = &[
    "key.list",
    "key.krl",
    "other.list",
    "other.krl",
    "ca.list",
    "ca.krl",
    "serial.krl",
];
const MARKER: &str = "@cert-authority";
