//! The rules for the names and paths in a bottle, one type for each.
//!
//! These values are written unquoted into ssh and git configuration. So each rule lists the few
//! characters that it allows, and none allows a quote, a `#`, a `%` token or a line break in a name.

use std::str::FromStr;

/// The value of `Host`: one or more aliases or patterns, separated by single spaces.
pub(super) struct Aliases(pub(super) String);

impl FromStr for Aliases {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        for alias in text.split(' ') {
            check_word(alias, "._-:*?!", "an alias")?;
        }
        Ok(Self(text.into()))
    }
}

/// The value of `Hostname`: a DNS name or an IP address.
pub(super) struct HostName(pub(super) String);

impl FromStr for HostName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        check_word(text, "._-:", "a host name")?;
        Ok(Self(text.into()))
    }
}

/// The value of `User`.
pub(super) struct UserName(pub(super) String);

impl FromStr for UserName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        check_word(text, "._-@+", "a user")?;
        Ok(Self(text.into()))
    }
}

/// The value of `IdentityFile`: a path on the host, which cannot start with `~user`.
///
/// It may hold any character, because the ssh config names a copy of the key and not this path.
pub(super) struct KeyPath(pub(super) String);

impl FromStr for KeyPath {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        if text.starts_with('~') && !text.starts_with("~/") {
            return Err("only ~/ is expanded");
        }
        Ok(Self(text.into()))
    }
}

/// A key of `git.remotes`. It becomes one segment of a URL's path, so it cannot be `..`.
pub(super) struct RemoteName(pub(super) String);

impl FromStr for RemoteName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        if !is_word(text, "._-") || text.starts_with('.') {
            return Err(
                "a remote's name has only letters, digits and ._-, and starts with no . or -",
            );
        }
        Ok(Self(text.into()))
    }
}

/// A parent that is named under `extends`.
pub(super) struct BottleName(pub(super) String);

impl FromStr for BottleName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        if !is_name(text) {
            return Err("a bottle's name has only a-z, 0-9 and -");
        }
        Ok(Self(text.into()))
    }
}

/// Whether `text` is a valid name for a bottle, which is `[a-z][a-z0-9-]*`.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_lowercase())
        && text
            .bytes()
            .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
}

/// [`is_word`], with an error message that calls the word by its `description`.
fn check_word(word: &str, extra: &str, description: &str) -> Result<(), String> {
    if is_word(word, extra) {
        return Ok(());
    }
    Err(format!(
        "{description} has only letters, digits and {extra}, and no leading -"
    ))
}

/// Whether `text` is made of 1 to 255 ASCII letters, digits and characters from `extra`.
///
/// It cannot start with `-`, or a program that is given it as an argument would see an option.
pub(super) fn is_word(text: &str, extra: &str) -> bool {
    (1..=255).contains(&text.len())
        && !text.starts_with('-')
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || extra.contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_rule<T: FromStr>(valid: &[&str], invalid: &[&str]) {
        for text in valid {
            assert!(text.parse::<T>().is_ok(), "{text:?} was refused");
        }
        for text in invalid {
            assert!(text.parse::<T>().is_err(), "{text:?} was accepted");
        }
    }

    #[test]
    fn aliases_are_patterns_between_single_spaces() {
        assert_rule::<Aliases>(
            &["gitea", "a b", "*.example.org !old?", " padded "],
            &["", "a  b", "a\tb", "a -b", "a\nProxyCommand", "a#b"],
        );
    }

    #[test]
    fn a_host_name_is_one_word_with_no_token() {
        assert_rule::<HostName>(
            &["git.example.org", "2001:db8::1", &"a".repeat(255)],
            &["", "a b", "%h", "*", "-oX", &"a".repeat(256)],
        );
    }

    #[test]
    fn a_user_name_is_one_word_with_no_token() {
        assert_rule::<UserName>(
            &["git", "ann+ci@example.org"],
            &["", "a b", "%u", "${USER}", "-l"],
        );
    }

    #[test]
    fn a_key_path_names_no_other_user_s_home() {
        assert_rule::<KeyPath>(&["~/.ssh/key", "/a b", "keys/~"], &["~", "~root/key"]);
    }

    #[test]
    fn a_remote_name_is_one_segment_of_a_path() {
        assert_rule::<RemoteName>(&["repo", "My_repo-1.x"], &["", "..", "a/b", "-a", "a\""]);
    }

    #[test]
    fn a_bottle_name_starts_with_a_letter_and_has_no_capitals() {
        assert_rule::<BottleName>(&["dev", "dev-2"], &["", "2dev", "Dev", "../dev"]);
    }
}
