//! Makes the current process fit to hold secrets for hours.

use std::io;
use std::path::Path;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit, setsid};

use crate::store::list_folder;

/// Cuts the process loose from the command that started it.
pub(super) fn detach() {
    close_inherited_descriptors();

    // A new session has no terminal, so Ctrl-C cannot reach it. This fails for the leader of a
    // process group, as when the daemon is run by hand, and it then stays in the foreground.
    let _ = setsid();

    // Each client takes a descriptor. If the limit cannot be raised, fewer are served at once.
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}

/// Keeps the process's memory out of core dumps and, on Linux, away from the user's debuggers.
pub(super) fn protect_memory() -> io::Result<()> {
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;

    let no_core_files = Rlimit {
        current: Some(0),
        maximum: Some(0),
    };
    setrlimit(Resource::Core, no_core_files)?;
    Ok(())
}

/// Closes every descriptor above stderr.
///
/// An inherited pipe would keep its reader waiting for as long as the daemon runs.
fn close_inherited_descriptors() {
    const STDERR: i32 = 2;

    for path in list_folder(Path::new("/dev/fd")) {
        if let Some(name) = path.file_name().and_then(|name| name.to_str())
            && let Ok(descriptor) = name.parse::<i32>()
            && descriptor > STDERR
        {
            // The list includes the descriptor that it was read through, which is closed by now.
            let _ = nix::unistd::close(descriptor);
        }
    }
}
