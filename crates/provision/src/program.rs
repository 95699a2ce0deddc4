//! Runs other programs: the container runtime, the devcontainer CLI and smolvm.

use std::ffi::OsStr;
use std::io;
use std::process::{Command, Output, Stdio};

use safefs::Printable;

use crate::{Error, ErrorKind};

/// Runs a command that must succeed, and returns its stdout.
pub(crate) fn stdout(command: &mut Command) -> Result<Vec<u8>, Error> {
    let output = output(command)?;
    if !output.status.success() {
        return Err(failed(command, &output));
    }

    Ok(output.stdout)
}

/// Runs a command to its end, with no input. A failing exit status is not an error.
pub(crate) fn output(command: &mut Command) -> Result<Output, Error> {
    command
        .stdin(Stdio::null())
        .output()
        .map_err(|error| cannot_run(command.get_program(), error))
}

/// The error for a command that ended badly. It quotes the last line of its stderr.
pub(crate) fn failed(command: &Command, output: &Output) -> Error {
    let program = command.get_program().display();
    let subcommand = command.get_args().next().unwrap_or_default().display();
    let mut lines = output.stderr.trim_ascii().split(|&byte| byte == b'\n');
    let last_line = Printable(lines.next_back().unwrap_or_default());

    let status = output.status;
    let message = format!("{program} {subcommand} failed ({status}): {last_line}");
    Error::new(ErrorKind::ProgramFailed, message)
}

fn cannot_run(program: &OsStr, error: io::Error) -> Error {
    let hint = if error.kind() == io::ErrorKind::NotFound {
        how_to_install(program)
    } else {
        None
    };

    let message = format!("cannot run {}: {error}", program.display());
    Error::new(ErrorKind::CannotRun, message)
        .with_hint(hint)
        .with_source(error)
}

fn how_to_install(program: &OsStr) -> Option<&'static str> {
    match program.to_str()? {
        "devcontainer" => Some("install it with: npm install -g @devcontainers/cli"),
        "podman" | "docker" => Some("install Podman or Docker, or name one with --docker-path"),
        _ => None,
    }
}
