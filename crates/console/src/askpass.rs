//! Asks through the program in `SSH_ASKPASS`, which usually opens a window.
//!
//! The rules are those of OpenSSH's `readpass.c`, and of ENVIRONMENT in `ssh(1)`.

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use safefs::Printable;
use zeroize::Zeroizing;

/// A program that the environment allows us to ask with.
#[derive(Debug, Eq, PartialEq)]
pub(crate) struct Askpass {
    program: PathBuf,
    /// Whether it is to be used even where there is a terminal.
    pub(crate) is_preferred: bool,
}

impl Askpass {
    pub(crate) fn from_environment() -> Option<Self> {
        Self::from_variables(|name| std::env::var_os(name))
    }

    fn from_variables(variable: impl Fn(&str) -> Option<OsString>) -> Option<Self> {
        let has_display = ["DISPLAY", "WAYLAND_DISPLAY"]
            .iter()
            .any(|name| variable(name).is_some_and(|value| !value.is_empty()));

        let requirement = variable("SSH_ASKPASS_REQUIRE").unwrap_or_default();
        let is_preferred = match Requirement::parse(&requirement) {
            Requirement::Force => true,
            Requirement::Prefer if has_display => true,
            Requirement::Unset if has_display => false,
            Requirement::Never | Requirement::Prefer | Requirement::Unset => return None,
        };

        let program = match variable("SSH_ASKPASS") {
            Some(program) if !program.is_empty() => program.into(),
            _ if is_preferred => installed_program().unwrap_or(DEFAULT_PROGRAMS[0]).into(),
            // Nobody asked for a program, so the lack of one is not worth an error of its own.
            _ => installed_program()?.into(),
        };

        Some(Self {
            program,
            is_preferred,
        })
    }

    /// Asks for a secret. It is an error if the user cancels.
    pub(crate) fn ask(&self, question: &str) -> io::Result<Zeroizing<Vec<u8>>> {
        let mut command = self.command(question);
        command.env_remove(PROMPT_HINT);

        self.run(command)?.ok_or_else(|| {
            let program = Printable::path(&self.program);
            io::Error::other(format!("the askpass program {program} gave no answer"))
        })
    }

    /// Asks for a yes or a no.
    pub(crate) fn confirm(&self, question: &str) -> io::Result<bool> {
        let mut command = self.command(question);
        command.env(PROMPT_HINT, "confirm");

        // A program that knows the hint shows two buttons, and answers by its exit status alone.
        let answer = self.run(command)?;
        Ok(answer.is_some_and(|text| text.is_empty() || text.eq_ignore_ascii_case(b"yes")))
    }

    fn command(&self, question: &str) -> Command {
        let mut command = Command::new(&self.program);
        command.arg(question).stdout(Stdio::piped());

        // Piped input is ours, such as a message to sign, and the program must not eat it.
        if !io::stdin().is_terminal() {
            command.stdin(Stdio::null());
        }
        command
    }

    /// The first line that the program prints, or `None` if it exits with a failure.
    fn run(&self, mut command: Command) -> io::Result<Option<Zeroizing<Vec<u8>>>> {
        let _progress_suspended = crate::progress::suspend();

        let mut child = command.spawn().map_err(|error| {
            let program = Printable::path(&self.program);
            io::Error::other(format!("cannot run the askpass program {program}: {error}"))
        })?;

        // The pipe is closed before the wait, so a program that prints without end is stopped.
        let answer = match child.stdout.take() {
            Some(pipe) => read_first_line(pipe),
            None => Err(io::ErrorKind::BrokenPipe.into()),
        };
        let status = child.wait()?;

        let answer = answer?;
        Ok(status.success().then_some(answer))
    }
}

/// The value of `SSH_ASKPASS_REQUIRE`.
enum Requirement {
    Never,
    Prefer,
    Force,
    /// OpenSSH takes an unknown value for none.
    Unset,
}

impl Requirement {
    fn parse(value: &OsStr) -> Self {
        match value.to_ascii_lowercase().to_str() {
            Some("never") => Self::Never,
            Some("prefer") => Self::Prefer,
            Some("force") => Self::Force,
            _ => Self::Unset,
        }
    }
}

fn installed_program() -> Option<&'static str> {
    DEFAULT_PROGRAMS
        .into_iter()
        .find(|program| Path::new(program).exists())
}

/// Reads all of `output`, and keeps what comes before the first line break.
fn read_first_line(mut output: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    // The buffer never grows, which would leave an unwiped copy behind.
    let mut buffer = Zeroizing::new(vec![0; MAX_OUTPUT_LEN + 1]);
    let mut length = 0;

    loop {
        match output.read(&mut buffer[length..]) {
            Ok(0) => break,
            Ok(count) => length += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        if length > MAX_OUTPUT_LEN {
            return Err(io::Error::other("the askpass program's answer is too long"));
        }
    }

    let line_break = buffer[..length]
        .iter()
        .position(|byte| matches!(byte, b'\r' | b'\n'));
    buffer.truncate(line_break.unwrap_or(length));
    Ok(buffer)
}

/// Tells the program what kind of question it shows.
const PROMPT_HINT: &str = "SSH_ASKPASS_PROMPT";

/// Each system builds OpenSSH with a default of its own.
const DEFAULT_PROGRAMS: [&str; 4] = [
    "/usr/bin/ssh-askpass",
    "/usr/libexec/openssh/ssh-askpass",
    "/usr/lib/ssh/ssh-askpass",
    "/usr/X11R6/bin/ssh-askpass",
];

const MAX_OUTPUT_LEN: usize = 64 * 1024;

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the program is preferred, or `None` if it may not be used.
    fn choice(variables: &[(&str, &str)]) -> Option<bool> {
        let askpass = Askpass::from_variables(|name| {
            if name == "SSH_ASKPASS" {
                return Some("ask".into());
            }
            let (_, value) = variables.iter().find(|(own, _)| *own == name)?;
            Some(value.into())
        });
        askpass.map(|askpass| askpass.is_preferred)
    }

    #[test]
    fn the_program_needs_a_display_unless_it_is_forced() {
        assert_eq!(choice(&[]), None);
        assert_eq!(choice(&[("DISPLAY", "")]), None);
        assert_eq!(choice(&[("SSH_ASKPASS_REQUIRE", "prefer")]), None);
        assert_eq!(choice(&[("SSH_ASKPASS_REQUIRE", "Force")]), Some(true));
    }

    #[test]
    fn with_a_display_the_requirement_decides() {
        for display in ["DISPLAY", "WAYLAND_DISPLAY"] {
            for (requirement, expected) in [
                ("", Some(false)),
                ("unknown", Some(false)),
                ("prefer", Some(true)),
                ("force", Some(true)),
                ("NEVER", None),
            ] {
                let variables = [(display, ":0"), ("SSH_ASKPASS_REQUIRE", requirement)];
                assert_eq!(choice(&variables), expected, "{variables:?}");
            }
        }
    }

    #[test]
    fn the_answer_is_the_first_line() {
        for output in [" a b ", " a b \n", " a b \r\nmore\n"] {
            assert_eq!(*read_first_line(output.as_bytes()).unwrap(), b" a b ");
        }
        assert!(read_first_line(io::repeat(b'x')).is_err());
    }
}
