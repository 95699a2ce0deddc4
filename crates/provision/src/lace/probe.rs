//! Reads the report that `probe.sh` writes from inside a container.

use keymat::{KeyLine, PublicKey};

/// What a login depends on, as the container sees it.
#[derive(Debug, Default)]
pub(super) struct Probe {
    /// The user that was asked about, if the container has it.
    pub(super) account: Option<PasswdEntry>,
    /// The ownership of authorized_keys, of its folder and of the home, in that order. An entry
    /// is `None` if the path could not be listed.
    pub(super) ownership: Vec<Option<Ownership>>,
    /// The text of the mounted authorized_keys file.
    pub(super) authorized_keys: Vec<u8>,
    /// sshd's host keys, each once.
    pub(super) host_keys: Vec<PublicKey>,
}

/// What `/etc/passwd` says of a user.
#[derive(Debug, Eq, PartialEq)]
pub(super) struct PasswdEntry {
    pub(super) uid: u32,
    pub(super) home: String,
}

/// What sshd's `StrictModes` looks at in a file or a folder.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) struct Ownership {
    pub(super) uid: u32,
    pub(super) is_writable_by_others: bool,
}

impl Probe {
    /// Each line of a report is a tag, a space and a value.
    ///
    /// A line that cannot be understood is skipped, and what it was to report counts as absent.
    pub(super) fn parse(report: &str) -> Self {
        let mut probe = Self::default();
        for line in report.lines() {
            match line.split_once(' ') {
                Some(("user", value)) => probe.account = PasswdEntry::parse(value),
                Some(("stat", value)) => probe.ownership.push(Ownership::parse(value)),
                Some(("key", value)) => {
                    probe.authorized_keys.extend_from_slice(value.as_bytes());
                    probe.authorized_keys.push(b'\n');
                }
                Some(("host", value)) => probe.add_host_key(value),
                _ => {}
            }
        }
        probe
    }

    fn add_host_key(&mut self, line: &str) {
        let Ok(line) = KeyLine::parse(line.as_bytes()) else {
            return;
        };

        let key = line.credential.key();
        if !self.host_keys.contains(key) {
            self.host_keys.push(key.clone());
        }
    }
}

impl PasswdEntry {
    /// Parses `UID HOME`.
    fn parse(text: &str) -> Option<Self> {
        let (uid, home) = text.split_once(' ')?;
        Some(Self {
            uid: uid.parse().ok()?,
            home: home.to_owned(),
        })
    }
}

impl Ownership {
    /// Parses a line of `ls -ldn`, which starts like `drwxr-xr-x 2 1000 1000`.
    fn parse(listing: &str) -> Option<Self> {
        let mut fields = listing.split_whitespace();
        let mode = fields.next()?.as_bytes();
        let _link_count = fields.next()?;
        let uid = fields.next()?.parse().ok()?;

        let group_can_write = mode.get(5) == Some(&b'w');
        let world_can_write = mode.get(8) == Some(&b'w');
        Some(Self {
            uid,
            is_writable_by_others: group_can_write || world_can_write,
        })
    }
}

pub(super) const SCRIPT: &str = include_str!("probe.sh");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_is_read_line_by_line() {
        let key = keymat::PrivateKey::generate(keymat::KeySpec::Ed25519).unwrap();
        let host_key = key.public_key();
        let probe = Probe::parse(&format!(
            "user 1000 /home/a b\nstat drwxrwxr-x 2 7 0 4096\nstat \nkey one\nkey two\n\
             host {host_key}\nhost {host_key}\nhost damaged\nnoise\n"
        ));

        let account = PasswdEntry {
            uid: 1000,
            home: "/home/a b".into(),
        };
        let ownership = Ownership {
            uid: 7,
            is_writable_by_others: true,
        };
        assert_eq!(probe.account, Some(account));
        assert_eq!(probe.ownership, [Some(ownership), None]);
        assert_eq!(probe.authorized_keys, b"one\ntwo\n");
        assert_eq!(probe.host_keys.len(), 1);
    }
}
