//! What the README and each program say of themselves.

use std::path::Path;
use std::process::Command;

use crate::{Home, Run, assert_has};

/// Runs the README's block of commands under `heading` as written, and gives its stdout.
///
/// `shell` is a command for `bash`, which finds `program` by its name.
#[track_caller]
pub fn quick_start(heading: &str, program: &str, shell: &mut Command) -> String {
    let readme = std::fs::read_to_string(crate::data("../../../README.md")).unwrap();
    let section = readme.split_once(&format!("# {heading}\n")).unwrap().1;
    let block = section
        .split_once("```sh\n")
        .unwrap()
        .1
        .split_once("```")
        .unwrap()
        .0;
    // Its own folder may hold the fuzz targets too, and one of them is called `devcontainer`.
    let alone = Home::new();
    let link = alone.path().join(Path::new(program).file_name().unwrap());
    std::os::unix::fs::symlink(program, link).unwrap();
    let folder = alone.path().display();
    let script =
        format!("PATH={folder}:$PATH\ntrap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{block}");
    shell.args(["-eo", "pipefail", "-c", &script]).run().ok()
}

/// Checks `--version`, the completions and the manual pages. `command` is one that they must name.
pub fn check_manual(program: &str, command: &str) {
    let (home, name) = (
        Home::new(),
        Path::new(program).file_name().unwrap().display(),
    );
    let run = |words: &[&str]| home.command(program).args(words).run().ok();
    assert_eq!(
        run(&["--version"]),
        format!("{name} {}\n", env!("CARGO_PKG_VERSION"))
    );
    for shell in ["bash", "zsh", "fish"] {
        assert_has(run(&["completions", shell]), command);
    }
    assert_has(run(&["man"]), format!(".TH {name} 1"));
    run(&["man", "pages"]);
    assert_has(
        home.read(&format!("pages/{name}-{command}.1")),
        ".SH SYNOPSIS",
    );
}
