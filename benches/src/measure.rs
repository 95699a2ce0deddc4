//! Runs programs, and measures their time and memory. The figures from `/proc` need Linux.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use testkit::{Home, Run};

/// The path of one of the workspace's programs.
pub(crate) fn program(name: &str) -> PathBuf {
    // This benchmark is in `target/release/deps`, and the programs are beside that folder.
    let benchmark = std::env::current_exe().unwrap();
    benchmark.parent().unwrap().with_file_name(name)
}

/// A command in `home`, whose `arguments` are separated by single spaces.
pub(crate) fn command(home: &Home, program: impl AsRef<OsStr>, arguments: &str) -> Command {
    let mut command = home.command(program);
    command.args(arguments.split(' '));
    command
}

/// The median time of each command, from its start to its exit.
pub(crate) fn command_medians<const N: usize>(
    runs: usize,
    commands: [&mut Command; N],
) -> [Duration; N] {
    let mut tasks = commands.map(|command| move || run_quietly(command));
    medians(runs, tasks.each_mut().map(|task| task as &mut dyn FnMut()))
}

/// The median time of each task. The tasks take turns, so that a busy machine slows all alike.
pub(crate) fn medians<const N: usize>(
    runs: usize,
    mut tasks: [&mut dyn FnMut(); N],
) -> [Duration; N] {
    // The first round only fills the caches.
    for task in &mut tasks {
        task();
    }

    let mut samples = [const { Vec::new() }; N];
    for _ in 0..runs {
        for (task, times) in tasks.iter_mut().zip(&mut samples) {
            let started = Instant::now();
            task();
            times.push(started.elapsed());
        }
    }

    samples.map(|mut times| {
        times.sort();
        times[runs / 2]
    })
}

/// Runs a command, which must succeed, and discards its stdout.
pub(crate) fn run_quietly(command: &mut Command) {
    let status = command
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .status()
        .unwrap();
    assert!(status.success(), "{command:?} gave {status}");
}

/// Runs a command under GNU time, and returns its peak resident memory in KiB.
pub(crate) fn peak_memory(home: &Home, command: &Command) -> u32 {
    let mut timed = home.command("sh");
    timed.args(["-c", "exec time -o peak -f %M \"$@\" >/dev/null", "sh"]);
    timed.arg(command.get_program()).args(command.get_args());
    timed.run().ok();

    home.read("peak").trim().parse().unwrap()
}

/// The peak resident memory so far of a running process, in KiB.
pub(crate) fn peak_memory_of(pid: u32) -> u32 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let (_, rest) = status.split_once("VmHWM:").unwrap();
    let kibibytes = rest.split_whitespace().next().unwrap();
    kibibytes.parse().unwrap()
}

/// The processor time that a running process has used so far.
pub(crate) fn processor_time_of(pid: u32) -> Duration {
    const MILLISECONDS_PER_TICK: u64 = 10;

    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let fields: Vec<_> = stat.split(' ').collect();

    // These are `utime` and `stime`, which proc(5) numbers 14 and 15.
    let user_ticks: u64 = fields[13].parse().unwrap();
    let system_ticks: u64 = fields[14].parse().unwrap();
    Duration::from_millis(MILLISECONDS_PER_TICK * (user_ticks + system_ticks))
}
