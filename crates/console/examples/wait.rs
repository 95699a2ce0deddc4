//! Waits for two seconds, which a terminal shows, and prints a result.

use console::{Output, Progress, Status};

fn main() -> std::process::ExitCode {
    let (mut output, _progress) = (Output::new(), Progress::start("waiting"));
    std::thread::sleep(std::time::Duration::from_secs(2));
    output.line("done");
    console::conclude(output.finish().map(|()| Status::YES))
}
