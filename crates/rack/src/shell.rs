//! Turns keys into the variables of a shell or a command.

use crate::{Error, ErrorKind, Name, Secret};

/// An `export` line that any POSIX shell reads back as exactly this value, and as nothing more.
///
/// Only plain single quotes are used. A shell that does not know `$'…'` would end such a string
/// at `\'`, and run the rest.
pub fn export(name: &Name, value: &Secret) -> Result<Secret, Error> {
    if !is_shell_name(name.as_str()) {
        return Err(Error::new(
            ErrorKind::UnsuitableValue,
            format_args!("{name} cannot be the name of a shell variable"),
        ));
    }
    check_variable(name, value)?;

    let mut line = Secret::from(format!("export {name}='").into_bytes());
    for part in value.expose().split_inclusive(|&byte| byte == b'\'') {
        line.push(part);

        // The value's own quote has closed the string. Add an escaped one, and open it again.
        if part.ends_with(b"'") {
            line.push(br"\''");
        }
    }
    line.push(b"'\n");
    Ok(line)
}

/// Checks that an environment variable can hold the value.
pub fn check_variable(name: &Name, value: &Secret) -> Result<(), Error> {
    if value.expose().contains(&0) {
        return Err(Error::new(
            ErrorKind::UnsuitableValue,
            format_args!("{name} has a NUL byte, which no variable can hold"),
        ));
    }
    Ok(())
}

fn is_shell_name(name: &str) -> bool {
    !name.starts_with(|c: char| c.is_ascii_digit())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}
