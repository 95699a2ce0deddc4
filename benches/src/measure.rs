use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use testkit::{Home, Run};

/// One of the workspace's programs, built in the folder above this one's.
pub(crate) fn program(name: &str) -> PathBuf {
    std::env::current_exe()
        .unwrap()
        .parent()
        .unwrap()
        .with_file_name(name)
}

/// The median times of several tasks. They take turns, so that a busy machine slows all alike.
pub(crate) fn medians<const N: usize>(
    runs: usize,
    mut tasks: [&mut dyn FnMut(); N],
) -> [Duration; N] {
    let mut times = [const { Vec::new() }; N];
    // One more round than is counted, to fill the caches.
    for _ in 0..=runs {
        for (task, times) in tasks.iter_mut().zip(&mut times) {
            let started = Instant::now();
            task();
            times.push(started.elapsed());
        }
    }
    times.map(|mut times| {
        times[1..].sort();
        times[1 + runs / 2]
    })
}

/// Runs a command to its successful end, with its output discarded.
pub(crate) fn quietly(command: &mut Command) {
    let status = command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .status()
        .unwrap();
    assert!(status.success(), "{command:?} gave {status}");
}

/// Times two whole processes, and prints their row.
pub(crate) fn compare(
    task: &str,
    runs: usize,
    ours: &mut Command,
    peer: &str,
    theirs: &mut Command,
) {
    row(
        task,
        peer,
        medians(runs, [&mut || quietly(ours), &mut || quietly(theirs)]),
    );
}

pub(crate) fn row(task: &str, peer: &str, [ours, theirs]: [Duration; 2]) {
    let ratio = theirs.div_duration_f64(ours);
    println!("| {task} | {ours:.1?} | {theirs:.1?}, {peer} | {ratio:.1}x |");
}

pub(crate) fn memory_row(task: &str, kibibytes: u32) {
    println!("| {task} | {:.1} MiB | | |", f64::from(kibibytes) / 1024.0);
}

/// The peak resident memory of a command in KiB, from GNU time.
pub(crate) fn peak_memory(home: &Home, command: &Command) -> u32 {
    let mut timed = home.command("sh");
    timed.args(["-c", "exec time -o peak -f %M \"$@\" >/dev/null", "sh"]);
    timed
        .arg(command.get_program())
        .args(command.get_args())
        .run()
        .ok();
    home.read("peak").trim().parse().unwrap()
}

/// The peak resident memory so far of a running process, in KiB.
pub(crate) fn peak_memory_of(pid: u32) -> u32 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status
        .split_once("VmHWM:")
        .unwrap()
        .1
        .split_whitespace()
        .next()
        .unwrap()
        .parse()
        .unwrap()
}
