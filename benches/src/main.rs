//! Measures the programs beside their peers, and prints the rows of `docs/benchmarks.md`.
//!
//! The arguments name the groups to run. With none, all of them run.

#![expect(
    clippy::unwrap_used,
    clippy::print_stdout,
    reason = "a failed set-up ends the run"
)]

mod files;
mod fleet;
mod keyrack;
mod lace;
mod login;
mod measure;
mod signatures;
mod table;

fn main() {
    // `cargo bench` adds `--bench` to the arguments.
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();

    let names = GROUPS.map(|(name, _)| name);
    for name in &wanted {
        assert!(names.contains(&name.as_str()), "the groups are {names:?}");
    }

    table::header();
    for (name, run) in GROUPS {
        if wanted.is_empty() || wanted.iter().any(|argument| argument == name) {
            run();
        }
    }
}

/// The name of each group, and the function that runs it.
const GROUPS: [(&str, fn()); 7] = [
    ("login", login::connect),
    ("stream", login::stream),
    ("files", files::run),
    ("signatures", signatures::run),
    ("keyrack", keyrack::run),
    ("lace", lace::run),
    ("fleet", fleet::run),
];
