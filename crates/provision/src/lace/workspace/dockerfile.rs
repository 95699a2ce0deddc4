//! Finds the user that a Dockerfile's image runs as, without building it.

use std::collections::HashMap;

/// What a `USER` instruction names.
#[derive(Debug, Eq, PartialEq)]
pub(super) enum User<'a> {
    Literal(&'a str),
    /// A build argument, with the default that an `ARG` instruction gives it.
    Argument {
        name: &'a str,
        default: Option<&'a str>,
    },
}

/// The last `USER` of the last stage, if that stage has one.
pub(super) fn final_user(dockerfile: &str) -> Option<User<'_>> {
    let mut user = None;
    let mut defaults = HashMap::new();

    for line in dockerfile.lines() {
        let Some((instruction, operand)) = line.trim().split_once(char::is_whitespace) else {
            continue;
        };
        let operand = operand.trim();

        match instruction.to_ascii_uppercase().as_str() {
            "FROM" => user = None,
            // The operand is `USER[:GROUP]`.
            "USER" => user = operand.split(':').next(),
            "ARG" => {
                if let Some((name, default)) = operand.split_once('=') {
                    defaults.insert(name, default.trim_matches('"'));
                }
            }
            _ => {}
        }
    }

    let user = user?;
    let Some(variable) = user.strip_prefix('$') else {
        return Some(User::Literal(user));
    };

    let name = variable.trim_matches(['{', '}']);
    Some(User::Argument {
        name,
        default: defaults.get(name).copied(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_stage_counts() {
        assert_eq!(final_user("FROM a\nUSER one\nFROM b\n"), None);
        assert_eq!(
            final_user("FROM a\nUSER one\n  user two:staff\n"),
            Some(User::Literal("two"))
        );
    }

    #[test]
    fn an_argument_comes_with_its_default() {
        assert_eq!(
            final_user("ARG NAME=\"dev\"\nFROM a\nUSER ${NAME}\n"),
            Some(User::Argument {
                name: "NAME",
                default: Some("dev")
            })
        );
    }
}
