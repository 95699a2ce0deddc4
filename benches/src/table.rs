//! Prints the results as the rows of a Markdown table.

use std::fmt::Display;
use std::time::Duration;

pub(crate) fn header() {
    println!("| Task | keymat | Peer | Ratio |");
    println!("|---|---|---|---|");
}

/// A row with our time, the time of `peer`, and how many times as fast we are.
pub(crate) fn comparison(task: &str, peer: &str, [ours, theirs]: [Duration; 2]) {
    let ratio = theirs.div_duration_f64(ours);
    println!("| {task} | {ours:.1?} | {theirs:.1?}, {peer} | {ratio:.1}x |");
}

/// A row with an amount of memory or disk space.
pub(crate) fn size(task: &str, kibibytes: u32) {
    let mebibytes = f64::from(kibibytes) / 1024.0;
    figure(task, format_args!("{mebibytes:.1} MiB"));
}

/// A row with a figure that has no peer to be compared with.
pub(crate) fn figure(task: &str, figure: impl Display) {
    println!("| {task} | {figure} | | |");
}
