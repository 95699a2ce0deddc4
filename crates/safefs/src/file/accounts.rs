//! The local users and groups, as passwd(5) and group(5) list them.
//!
//! Accounts from a directory service such as LDAP are not among them, so callers must allow for a
//! user or a group that is not known here.

use std::fs;
use std::path::{Path, PathBuf};

pub(super) struct Accounts {
    users: Vec<User>,
    groups: Vec<Group>,
}

impl Accounts {
    pub(super) fn load() -> Self {
        // A container may lack the files, and Windows does. No account is known then.
        let read = |path| fs::read(path).unwrap_or_default();

        Self::parse(
            &String::from_utf8_lossy(&read("/etc/passwd")),
            &String::from_utf8_lossy(&read("/etc/group")),
        )
    }

    /// The id of the user whose home folder this is, unless there are several or none.
    pub(super) fn resident_of(&self, home: &Path) -> Option<u32> {
        let mut residents = self.users.iter().filter(|user| user.home == home);
        let first = residents.next()?;
        residents
            .all(|other| other.uid == first.uid)
            .then_some(first.uid)
    }

    /// Whether the user is in the group, or `None` if either is not known.
    pub(super) fn is_member(&self, uid: u32, gid: u32) -> Option<bool> {
        let user = self.user(uid)?;
        Some(user.gid == gid || self.group(gid)?.members.contains(&user.name))
    }

    /// Whether the user is known to be the group's only member.
    pub(super) fn is_private_group(&self, uid: u32, gid: u32) -> bool {
        let (Some(user), Some(group)) = (self.user(uid), self.group(gid)) else {
            return false;
        };

        let is_primary_of_another = self
            .users
            .iter()
            .any(|other| other.gid == gid && other.uid != uid);
        let is_only_member = match group.members.as_slice() {
            [] => user.gid == gid,
            [name] => *name == user.name,
            _ => false,
        };
        is_only_member && !is_primary_of_another
    }

    /// Like the C library, this passes over lines that are not entries.
    fn parse(passwd: &str, group: &str) -> Self {
        Self {
            users: passwd.lines().filter_map(User::parse).collect(),
            groups: group.lines().filter_map(Group::parse).collect(),
        }
    }

    fn user(&self, uid: u32) -> Option<&User> {
        self.users.iter().find(|user| user.uid == uid)
    }

    fn group(&self, gid: u32) -> Option<&Group> {
        self.groups.iter().find(|group| group.gid == gid)
    }
}

struct User {
    name: String,
    uid: u32,
    gid: u32,
    home: PathBuf,
}

impl User {
    fn parse(line: &str) -> Option<Self> {
        let fields: Vec<_> = line.split(':').collect();
        let [name, _password, uid, gid, _full_name, home, ..] = fields[..] else {
            return None;
        };

        Some(Self {
            name: name.to_owned(),
            uid: uid.parse().ok()?,
            gid: gid.parse().ok()?,
            home: home.into(),
        })
    }
}

struct Group {
    gid: u32,
    /// The members' names, apart from those for whom it is the primary group.
    members: Vec<String>,
}

impl Group {
    fn parse(line: &str) -> Option<Self> {
        let fields: Vec<_> = line.split(':').collect();
        let [_name, _password, gid, members] = fields[..] else {
            return None;
        };

        Some(Self {
            gid: gid.parse().ok()?,
            members: members.split_terminator(',').map(str::to_owned).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_private_only_if_nobody_else_is_in_it() {
        let accounts = Accounts::parse(PASSWD, GROUP);

        assert!(accounts.is_private_group(1, 1));
        assert!(accounts.is_private_group(1, 5));
        for (uid, gid) in [(2, 2), (3, 3), (1, 6), (1, 7), (9, 1)] {
            assert!(!accounts.is_private_group(uid, gid), "{uid}:{gid}");
        }
    }

    #[test]
    fn what_the_files_do_not_show_is_unknown() {
        let accounts = Accounts::parse(PASSWD, GROUP);

        assert_eq!(accounts.is_member(1, 2), Some(true));
        assert_eq!(accounts.is_member(1, 3), Some(false));
        assert_eq!(accounts.is_member(1, 7), None);
        assert_eq!(accounts.resident_of(Path::new("/home/ann")), Some(1));
        assert_eq!(accounts.resident_of(Path::new("/shared")), None);
    }

    const PASSWD: &str = "# a comment\nann:x:1:1::/home/ann/:/bin/sh\nbob:x:2:2::/home/bob:\n\
        cat:x:3:3::/shared:\ndan:x:4:3::/shared:\n";
    const GROUP: &str = "ann:x:1:\nbob:x:2:ann\nusers:x:3:\nsolo:x:5:ann\nempty:x:6:\n";
}
