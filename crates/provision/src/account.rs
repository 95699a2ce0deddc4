//! Rules for the user accounts inside containers and bottles.

/// Whether `name` is an account's name that is safe as a command's argument and in a path.
pub(crate) fn is_user_name(name: &str) -> bool {
    let starts_well = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
    let is_plain = name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));

    starts_well && is_plain
}

/// The home folder that most images give to `user`.
pub(crate) fn usual_home(user: &str) -> String {
    if user == "root" {
        "/root".to_owned()
    } else {
        format!("/home/{user}")
    }
}
