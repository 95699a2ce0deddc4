#![doc = include_str!("../README.md")]

mod app;
mod arguments;
mod commands;
mod exit;
mod flags;
mod input;
mod terminal;
mod wording;

use std::process::ExitCode;

use console::Verbosity;

use crate::app::App;
use crate::exit::FAILED;

fn main() -> ExitCode {
    let arguments = match arguments::parse() {
        Ok(arguments) => arguments,
        Err(error) => return print_usage(&error),
    };

    // Never quiet, since a plugin asks for a touch of its key through the log.
    console::log_to_stderr(Verbosity::Normal);

    let mut app = App::new(arguments.global);
    let outcome = arguments.command.run(&mut app);
    console::conclude(app.finish(outcome))
}

/// Prints what clap has to say, which is either a mistake or the answer to `--help` or `--version`.
///
/// clap itself would exit with 2 for a mistake, but to keyrack's callers 2 means a locked key.
fn print_usage(error: &clap::Error) -> ExitCode {
    // If this cannot be printed, there is nowhere left to say so.
    let _ = error.print();

    let is_mistake = error.use_stderr();
    if is_mistake {
        ExitCode::from(FAILED.0)
    } else {
        ExitCode::SUCCESS
    }
}
