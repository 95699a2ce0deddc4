//! Checks that the README's commands work, and that each program can describe itself.

use std::path::Path;
use std::process::Command;

use crate::{Home, Run, assert_has};

/// Runs the README's first block of commands under `heading` as written, and returns its stdout.
///
/// `shell` must be a command for `bash`. The commands can call `program` by its file name.
#[track_caller]
pub fn quick_start(heading: &str, program: &str, shell: &mut Command) -> String {
    let readme = std::fs::read_to_string(crate::data("../../../README.md")).unwrap();
    let block = shell_block(&readme, heading);

    // The program's own folder must stay off the PATH. It may hold the fuzz targets too, and the
    // one called `devcontainer` would hide the real program of that name.
    let bin = Home::new();
    let link = bin.join(Path::new(program).file_name().unwrap());
    std::os::unix::fs::symlink(program, link).unwrap();

    let folder = bin.path().display();
    let stop_jobs_on_exit = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT";
    let script = format!("PATH={folder}:$PATH\n{stop_jobs_on_exit}\n{block}");
    shell.args(["-eo", "pipefail", "-c", &script]).run().ok()
}

/// The contents of the first `sh` code block after `heading`.
fn shell_block<'a>(markdown: &'a str, heading: &str) -> &'a str {
    let (_, section) = markdown.split_once(&format!("# {heading}\n")).unwrap();
    let (_, rest) = section.split_once("```sh\n").unwrap();
    let (block, _) = rest.split_once("```").unwrap();
    block
}

/// Checks a program's `--version`, completion scripts and manual pages.
///
/// `command` is one of its subcommands, which the scripts and the pages must cover.
pub fn check_manual(program: &str, command: &str) {
    let home = Home::new();
    let name = Path::new(program).file_name().unwrap().display();

    let version = stdout_of(&home, program, &["--version"]);
    assert_eq!(version, format!("{name} {}\n", env!("CARGO_PKG_VERSION")));

    for shell in ["bash", "zsh", "fish"] {
        assert_has(stdout_of(&home, program, &["completions", shell]), command);
    }

    assert_has(stdout_of(&home, program, &["man"]), format!(".TH {name} 1"));

    stdout_of(&home, program, &["man", "pages"]);
    let page = home.read(&format!("pages/{name}-{command}.1"));
    assert_has(page, ".SH SYNOPSIS");
}

#[track_caller]
fn stdout_of(home: &Home, program: &str, arguments: &[&str]) -> String {
    home.command(program).args(arguments).run().ok()
}

/// Makes rustdoc compile the Rust example in the workspace's README as a test.
#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct ReadmeExample;
