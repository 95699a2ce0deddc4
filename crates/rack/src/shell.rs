//! Keys as the variables of a shell or a command.

use crate::{Error, Name, Secret};

/// An `export` line that any POSIX shell reads back as exactly this value, and as nothing more.
///
/// Only single quotes are used: a shell without `$'…'` would end such a string at `\'`, and run the rest.
pub fn export(name: &Name, value: &Secret) -> Result<Secret, Error> {
    let plain = name
        .as_str()
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if !plain || name.as_str().starts_with(|c: char| c.is_ascii_digit()) {
        return Err(Error::precondition(format_args!(
            "{name} cannot be the name of a shell variable"
        )));
    }
    check_variable(name, value)?;
    let mut line = Secret::from(format!("export {name}='").into_bytes());
    for part in value.expose().split_inclusive(|&byte| byte == b'\'') {
        line.push(part);
        line.push(if part.ends_with(b"'") { br"\''" } else { b"" });
    }
    line.push(b"'\n");
    Ok(line)
}

/// Checks that an environment can hold the value.
pub fn check_variable(name: &Name, value: &Secret) -> Result<(), Error> {
    if value.expose().contains(&0) {
        return Err(Error::precondition(format_args!(
            "{name} has a NUL byte, which no variable can hold"
        )));
    }
    Ok(())
}
