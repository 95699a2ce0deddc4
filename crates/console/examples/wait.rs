//! Waits for two seconds, with a progress line if stderr is a terminal, and then prints a result.

use std::process::ExitCode;
use std::time::Duration;

use console::{Failure, Output, Progress, Status};

fn main() -> ExitCode {
    console::conclude(run())
}

fn run() -> Result<Status, Failure> {
    let _progress = Progress::start("waiting");
    std::thread::sleep(Duration::from_secs(2));

    let mut output = Output::new();
    output.line("done");
    output.finish()?;
    Ok(Status::YES)
}
