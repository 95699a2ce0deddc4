//! Seeded options, lines and certificates for a client at 127.0.0.1, which sshd reads as we do.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use fastrand::Rng;
use testkit::{Cert, Key, string};

const GOOD: &[&str] = &[
    "restrict",
    "no-pty",
    "pty",
    "NO-Agent-Forwarding",
    "no-x11-forwarding",
    "no-user-rc",
    "port-forwarding",
    "no-touch-required",
    "verify-required",
    "",
    r#"command="echo one""#,
    r#"COMMAND="echo \"two, 2\"""#,
    r#"from="127.0.0.1""#,
    r#"from="10.0.0.0/8,127.0.0.0/8""#,
    r#"from="127.0.?.*,!10.*""#,
    r#"from="*,!127.0.0.1""#,
    r#"from="localhost, 127.0.0.1,::ffff:127.0.0.1""#,
    r#"expiry-time="20900101""#,
    r#"expiry-time="209002301230Z""#,
    r#"expiry-time="20010101123059UTC""#,
    r#"environment="A_1=b=c""#,
    r#"permitopen="[::1]:80",permitopen="host:*""#,
    r#"permitlisten="8080""#,
    r#"tunnel="3""#,
    r#"tunnel="any""#,
    r#"principals="ops,dev""#,
    r#"principals="*""#,
    r#"principals="dev,,ops""#,
    r#"from="127.1""#,
    r#"from="0177.0.0.1""#,
    r#"from="*,!0x7f000001""#,
    r#"from="127.0.0.1,10.0.0.0/255.0.0.0""#,
    r#"from="127.0.0.1,300.1.1.1,a.example""#,
    r#"from="!10.0.0.0/8""#,
    r#"expiry-time="2090 1 1""#,
    r#"expiry-time="20900101235961z""#,
    r#"environment="1=",environment="1=again""#,
    r#"permitopen="host/80""#,
    r#"permitopen=":80""#,
    r#"permitopen="host:+80""#,
    r#"permitlisten=" 8080""#,
    r#"permitlisten="*""#,
    r#"tunnel="+3""#,
    r#"tunnel="-0",tunnel="ANY""#,
];

const BAD: &[&str] = &[
    "future",
    "no-restrict",
    "ptyx",
    r#"pty="yes""#,
    "command=echo",
    r#"command="echo"x"#,
    r#"command="echo\""#,
    r#"from="127.0.0.1,""#,
    r#"from="127.0.0.1/8""#,
    r#"from="127.0.0.1,10.0.0.0/33""#,
    r#"expiry-time="2090""#,
    r#"expiry-time="20901301""#,
    r#"environment="A-B=c""#,
    r#"environment="A""#,
    r#"permitopen="80""#,
    r#"permitlisten="host:0""#,
    r#"tunnel="x""#,
    r#"tunnel="2147483646""#,
    r#"tunnel="3 ""#,
    r#"permitopen="host:65536""#,
    r#"permitopen="[::1]80""#,
    r#"permitopen="::1:80""#,
    r#"expiry-time="20900132""#,
    r#"expiry-time="209001012400""#,
    r#"expiry-time="19690101""#,
    r#"environment="=a""#,
    r#"from="""#,
    r#"from="127.0.0.1,!""#,
    "no-cert-authority",
];

/// Every option that is generated, whether or not it is valid.
pub(crate) fn all_options() -> impl Iterator<Item = &'static str> {
    GOOD.iter().chain(BAD).copied()
}

pub(crate) fn file(random: &mut Rng) -> String {
    let ending = if random.u8(..5) == 0 { "\r\n" } else { "\n" };
    let lines: Vec<_> = (0..random.u8(1..6)).map(|_| line(random)).collect();
    lines.join(ending) + if random.bool() { ending } else { "" }
}

/// A certificate for key 1 by key 9, which may not hold for `user`.
pub(crate) fn certificate(random: &mut Rng, user: &str) -> String {
    let mut cert = Cert::user(user);
    for _ in 0..random.u8(..3) {
        match random.u8(..14) {
            0 => cert.validity = 0..1,
            1 => cert.validity = 1 << 33..u64::MAX,
            2 => cert.principals = vec!["dev".into()],
            3 | 4 => cert.principals.push("ops".into()),
            5 | 6 => cert.extensions = vec!["future"],
            7 => cert.options = vec![("future", "")],
            8 => cert.options = vec![("source-address", "10.0.0.0/8")],
            9 => cert.options = vec![("source-address", "127.0.0.0/8")],
            10 => cert.role = 2,
            _ => cert.options = vec![("force-command", "echo one")],
        }
    }
    cert.sign(&Key::new(1), &Key::new(9))
}

/// Up to three options, of which a few are not valid.
pub(crate) fn options(random: &mut Rng) -> Vec<&'static str> {
    (0..random.u8(..4))
        .map(|_| {
            let choices = if random.u8(..8) == 0 { BAD } else { GOOD };
            pick(random, choices)
        })
        .collect()
}

pub(crate) fn line(random: &mut Rng) -> String {
    let key = pick(random, &[1, 1, 9, 9, 2]);
    let mut options = options(random);

    // Key 9 is usually a CA, and the others are usually not.
    if (key == 9) != (random.u8(..10) == 0) {
        options.insert(random.usize(..=options.len()), "cert-authority");
    }

    let lead = pick(random, &["", "", "", "", " \t", "\t", "# "]);
    let gap = pick(random, &[" ", "\t "]);
    let key = spelling(random, &Key::new(key));
    let comment = pick(random, &["", " a \"comment"]);
    format!("{lead}{}{gap}{key}{comment}", options.join(","))
}

/// The key in one of the ways in which sshd reads it.
pub(crate) fn spelling(random: &mut Rng, key: &Key) -> String {
    let usual = key.to_string();

    match random.u8(..8) {
        0 => format!("{}\x0c{}", &usual[..30], &usual[30..]),
        1 => {
            let fields = &key.blob()[string("ssh-ed25519").len()..];
            let blob = [&string("ssh-ed25519\0"), fields].concat();
            format!("ssh-ed25519\t{}", STANDARD.encode(blob))
        }
        _ => usual,
    }
}

pub(crate) fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}
