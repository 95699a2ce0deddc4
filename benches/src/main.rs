//! Measures the programs beside their peers, and prints the rows of `docs/benchmarks.md`.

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

const GROUPS: [(&str, fn()); 6] = [
    ("login", login::connect),
    ("stream", login::stream),
    ("files", files::run),
    ("keyrack", keyrack::run),
    ("lace", lace::run),
    ("fleet", fleet::run),
];

fn main() {
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    let names = GROUPS.map(|(name, _)| name);
    assert!(
        wanted.iter().all(|name| names.contains(&&**name)),
        "the groups are {names:?}"
    );
    println!("| Task | keymat | Peer | Ratio |\n|---|---|---|---|");
    for (name, run) in GROUPS {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            run();
        }
    }
}
