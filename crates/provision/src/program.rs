//! Running the container runtime and its kin.

use std::ffi::OsStr;
use std::io;
use std::process::{Command, Output, Stdio};

use safefs::Printable;

use crate::Error;

/// Runs a command to its end with no input, whatever its status.
pub(crate) fn output(command: &mut Command) -> Result<Output, Error> {
    command
        .stdin(Stdio::null())
        .output()
        .map_err(|error| cannot_run(command.get_program(), &error))
}

/// The stdout of a command that must succeed.
pub(crate) fn stdout(command: &mut Command) -> Result<Vec<u8>, Error> {
    let output = output(command)?;
    if output.status.success() {
        Ok(output.stdout)
    } else {
        Err(failed(command, &output))
    }
}

pub(crate) fn failed(command: &Command, output: &Output) -> Error {
    let last = output
        .stderr
        .trim_ascii()
        .rsplit(|&byte| byte == b'\n')
        .next()
        .unwrap_or_default();
    let verb = command.get_args().next().unwrap_or_default().display();
    Error::new(format_args!(
        "{} {verb} failed ({}): {}",
        command.get_program().display(),
        output.status,
        Printable(last)
    ))
}

fn cannot_run(program: &OsStr, error: &io::Error) -> Error {
    let failure = Error::new(format_args!("cannot run {}: {error}", program.display()));
    match program.to_str() {
        _ if error.kind() != io::ErrorKind::NotFound => failure,
        Some("devcontainer") => {
            failure.remedied_by("install it with: npm install -g @devcontainers/cli")
        }
        Some("podman" | "docker") => {
            failure.remedied_by("install Podman or Docker, or name one with --docker-path")
        }
        _ => failure,
    }
}
