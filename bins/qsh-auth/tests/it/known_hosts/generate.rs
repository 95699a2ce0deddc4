//! Seeded set-ups: up to four known_hosts files about one server, and its certificate.

use fastrand::Rng;
use testkit::{Cert, Home, Key};

use super::{SYSTEM_FILES, USER_FILES, utf16};

pub(super) const NAMES: [&str; 4] = ["a.example", "b.example", "192.0.2.1", "2001:db8::1"];

/// The files of one case, and the name and port under which the server is visited.
pub(super) struct SetUp {
    pub(super) name: &'static str,
    pub(super) port: u16,
    /// Whether some file has a byte-order mark or UTF-16.
    pub(super) has_kept_reading: bool,
    /// Whether some line is of a kind about which we are stricter than ssh.
    pub(super) has_departure: bool,
}

impl SetUp {
    /// Writes the files. The server has key 1, and key 9 is its CA.
    pub(super) fn write(home: &Home, random: &mut Rng) -> Self {
        let mut set_up = Self {
            name: NAMES[random.usize(..NAMES.len())],
            port: if random.bool() { 22 } else { 2222 },
            has_kept_reading: false,
            has_departure: false,
        };

        for file in USER_FILES.into_iter().chain(SYSTEM_FILES) {
            let bytes = set_up.file(home, random);
            home.write(file, bytes);
        }
        home.write("host-cert.pub", set_up.certificate(random));
        set_up
    }

    /// The host as ssh looks for it.
    pub(super) fn host(&self) -> String {
        match self.port {
            22 => self.name.into(),
            port => format!("[{}]:{port}", self.name),
        }
    }

    fn certificate(&self, random: &mut Rng) -> String {
        let mut certificate = Cert::host(self.name);
        certificate.serial = 7;
        match random.u8(..8) {
            0 => certificate.validity = 0..1,
            1 => certificate.principals = vec!["other".into()],
            _ => {}
        }
        certificate.sign(&Key::new(1), &Key::new(9))
    }

    fn file(&mut self, home: &Home, random: &mut Rng) -> Vec<u8> {
        let head = self.lines(home, random);
        let encoding = random.u8(..24);
        self.has_kept_reading |= encoding < 3;

        match encoding {
            0 => format!("\u{feff}{head}").into(),
            1 => utf16(&head),
            // ssh or echo has appended to a file that PowerShell began.
            2 => [utf16(&head), b"\n".into(), self.lines(home, random).into()].concat(),
            3 => head.replace('\n', "\r\n").into(),
            4 => head.trim_end().into(),
            _ => head.into(),
        }
    }

    fn lines(&mut self, home: &Home, random: &mut Rng) -> String {
        (0..random.usize(..3))
            .map(|_| self.line(home, random))
            .collect()
    }

    fn line(&mut self, home: &Home, random: &mut Rng) -> String {
        let marker = match random.u8(..24) {
            0 | 1 => "@revoked ",
            2..6 => "@cert-authority ",
            6 => "@revoked\t",
            7 => "@cert-authority\t",
            8 => ["@Revoked ", "# ", " \t"][random.usize(..3)],
            _ => "",
        };
        let hosts = self.hosts(home, random);
        let key = match random.u8(..12) {
            0 => "ssh-ed25519 AAAA".into(),
            1 => testkit::data_text("keys/rsa.pub").trim().into(),
            2 | 3 => Key::new(2).to_string(),
            4 => Key::new(9).to_string(),
            _ if marker.starts_with("@cert") => Key::new(9).to_string(),
            _ => Key::new(1).to_string(),
        };

        // A revocation may name the host by another port than the one that is visited.
        self.has_departure |= marker.starts_with("@revoked") && hosts != "*";
        self.has_departure |= marker.starts_with('@') && marker.ends_with('\t');

        // A NUL among a file's first bytes would have it refused as binary.
        let nul = if hosts == "*" { " " } else { "\0" };
        let gap = [" ", " ", " ", "\t", " \t ", nul][random.usize(..6)];
        format!("{marker}{hosts}{gap}{key}\n")
    }

    fn hosts(&mut self, home: &Home, random: &mut Rng) -> String {
        let name = self.name;
        let kind = random.u8(..18);
        self.has_departure |= kind < 3;

        match kind {
            0 => format!("[{name}]:22"),
            1 => format!("*,!{name}"),
            2 => format!("{},{}", self.host(), "x".repeat(1023)),
            3 => format!("[{name}]:*"),
            4 => format!("{0},!{0}", self.host()),
            5 | 6 => "*".into(),
            7 => format!("[{name}]:2222"),
            8 | 9 => name.into(),
            10 => format!("other,{}", self.host().to_uppercase()),
            11 => format!("{}?", &name[..name.len() - 1]),
            12 => "other".into(),
            13 | 14 => hashed_by_ssh_keygen(home, &self.host()),
            _ => self.host(),
        }
    }
}

fn hashed_by_ssh_keygen(home: &Home, host: &str) -> String {
    home.write("to-hash", format!("{host} {}\n", Key::new(1)));
    home.sh("ssh-keygen -q -H -f to-hash 2>&1");
    home.read("to-hash").split(' ').next().unwrap().into()
}
