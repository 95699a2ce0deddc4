//! Seeded authorized_keys files for a client at 127.0.0.1. None meets a listed departure from sshd.

use fastrand::Rng;
use testkit::{Cert, Key};

const GOOD: [&str; 27] = [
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
];

const BAD: [&str; 17] = [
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
];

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

fn line(random: &mut Rng) -> String {
    let key = [1, 1, 9, 9, 2][random.usize(..5)];
    let mut options: Vec<_> = (0..random.u8(..4))
        .map(|_| {
            if random.u8(..8) == 0 {
                BAD[random.usize(..BAD.len())]
            } else {
                GOOD[random.usize(..GOOD.len())]
            }
        })
        .collect();

    // Key 9 is usually a CA, and the others are usually not.
    if (key == 9) != (random.u8(..10) == 0) {
        options.insert(random.usize(..=options.len()), "cert-authority");
    }

    let lead = ["", "", "", "", " \t", "\t", "# "][random.usize(..7)];
    let gap = [" ", "\t "][random.usize(..2)];
    let comment = ["", " a \"comment"][random.usize(..2)];
    format!("{lead}{}{gap}{}{comment}", options.join(","), Key::new(key))
}
