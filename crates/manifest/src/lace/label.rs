//! Labels, by which settings and templates refer to a mount or a port.

use std::fmt;
use std::str::FromStr;

/// The full name of a mount or a port, written `namespace/name`.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Label(String);

impl Label {
    /// The whole label.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part before the slash: `project`, `user`, or a feature's short id.
    pub fn namespace(&self) -> &str {
        self.0.split_once('/').map_or("", |(before, _)| before)
    }

    /// The part after the slash.
    pub fn name(&self) -> &str {
        self.0.split_once('/').map_or("", |(_, after)| after)
    }

    /// The label of a port. Its name is that of a feature's option, and so may have capitals.
    pub(super) fn for_port(namespace: &str, name: &str) -> Result<Self, &'static str> {
        format!("{namespace}/{name}").parse()
    }

    /// The label of a mount, whose name has no capitals.
    pub(super) fn for_mount(namespace: &str, name: &str) -> Result<Self, &'static str> {
        match format!("{namespace}/{name}").parse() {
            Ok(label) if name == name.to_lowercase() => Ok(label),
            _ => Err("a mount's name has only a-z, 0-9, - and _"),
        }
    }
}

impl FromStr for Label {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        if text.len() <= MAX_LEN
            && let Some((namespace, name)) = text.split_once('/')
            && is_valid_part(namespace)
            && is_valid_part(name)
        {
            return Ok(Self(text.into()));
        }
        Err("a label is NAMESPACE/NAME, in letters, digits, - and _")
    }
}

impl AsRef<str> for Label {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn is_valid_part(part: &str) -> bool {
    !part.is_empty()
        && part
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}

const MAX_LEN: usize = 200;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_has_exactly_two_plain_parts() {
        let label: Label = "my-tool/ssh_Port".parse().unwrap();
        assert_eq!(label.namespace(), "my-tool");
        assert_eq!(label.name(), "ssh_Port");

        let too_long = format!("a/{}", "b".repeat(MAX_LEN));
        for text in ["a", "a/", "/b", "a/b/c", "a/..", &too_long] {
            assert!(text.parse::<Label>().is_err(), "{text}");
        }
    }

    #[test]
    fn only_a_port_s_name_may_have_capitals() {
        assert!(Label::for_port("tool", "sshPort").is_ok());
        assert!(Label::for_mount("tool", "sshKeys").is_err());
        assert!(Label::for_mount("tool", "ssh-keys").is_ok());
    }
}
