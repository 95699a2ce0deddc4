//! Decides which account in the container the key is mounted for.
//!
//! The mount's target must be chosen before the container exists, but only the image knows its
//! default user and where that user's home is. So the first choice may be a guess, which is
//! corrected once a container has shown the truth.

use serde::{Deserialize, Serialize};

use crate::account::usual_home;

/// An account in the container. It is stored as the JSON array `[name, home]`.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(from = "(String, String)", into = "(String, String)")]
pub(super) struct RemoteUser {
    pub(super) name: String,
    pub(super) home: String,
}

impl RemoteUser {
    /// Whether a path in the container is under this user's home.
    pub(super) fn home_contains(&self, path: &str) -> bool {
        path.starts_with(&format!("{}/", self.home))
    }
}

impl From<(String, String)> for RemoteUser {
    fn from((name, home): (String, String)) -> Self {
        Self { name, home }
    }
}

impl From<RemoteUser> for (String, String) {
    fn from(user: RemoteUser) -> Self {
        (user.name, user.home)
    }
}

/// What is known of the remote user before the container starts.
#[derive(Default)]
pub(super) struct UserClues {
    /// The user that the project's config or its Dockerfile names.
    pub(super) named: Option<String>,
    /// Whether the config sets `remoteUser`, which outranks whatever the image says.
    pub(super) sets_remote_user: bool,
    /// The user that an earlier container showed.
    pub(super) learned: Option<RemoteUser>,
    /// Whether the project uses wezterm-server, which is made for images with the user `node`.
    pub(super) uses_wezterm_server: bool,
}

impl UserClues {
    pub(super) fn best_guess(self) -> RemoteUser {
        if let Some(learned) = self.learned {
            let is_overruled = self.sets_remote_user && self.named.as_ref() != Some(&learned.name);
            if !is_overruled {
                return learned;
            }
        }

        let name = match self.named {
            Some(name) => name,
            None if self.uses_wezterm_server => "node".to_owned(),
            None => "root".to_owned(),
        };
        RemoteUser {
            home: usual_home(&name),
            name,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn learned() -> RemoteUser {
        RemoteUser {
            name: "app".into(),
            home: "/srv/app".into(),
        }
    }

    #[test]
    fn with_no_name_the_user_is_guessed() {
        assert_eq!(UserClues::default().best_guess().home, "/root");

        let clues = UserClues {
            uses_wezterm_server: true,
            ..UserClues::default()
        };
        assert_eq!(clues.best_guess().home, "/home/node");
    }

    #[test]
    fn only_another_remote_user_overrules_what_a_container_showed() {
        for (named, sets_remote_user, home) in [
            ("dev", false, "/srv/app"),
            ("app", true, "/srv/app"),
            ("dev", true, "/home/dev"),
        ] {
            let clues = UserClues {
                named: Some(named.into()),
                sets_remote_user,
                learned: Some(learned()),
                ..UserClues::default()
            };
            assert_eq!(clues.best_guess().home, home);
        }
    }

    #[test]
    fn it_is_stored_as_a_pair() {
        let json = r#"["app","/srv/app"]"#;
        assert_eq!(serde_json::to_string(&learned()).unwrap(), json);
        assert_eq!(serde_json::from_str::<RemoteUser>(json).unwrap(), learned());
    }
}
