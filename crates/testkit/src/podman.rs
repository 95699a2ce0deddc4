//! Real containers, from an image that is put together on the spot and in a store of its own.

use std::ffi::OsStr;
use std::process::Command;

use crate::{Home, Run, data};

/// A Podman store with the image [`Podman::IMAGE`]. Its containers are removed on drop.
#[derive(Debug)]
pub struct Podman(Home);

impl Podman {
    /// It has sshd on port 2222, ssh, git, a shell, and the user `node` with uid 1000.
    pub const IMAGE: &str = "localhost/keymat-test";

    /// Makes the store and the image.
    pub fn start() -> Self {
        let folder = Home::new();
        // The user in a container must be able to pass through to its root.
        folder.chmod("", 0o711);
        // crun refuses hybrid cgroups, and the default file limit is above that of many machines.
        folder.write(
            "containers.conf",
            "[containers]\ndefault_ulimits = [\"nofile=1024:1024\", \"nproc=1024:1024\"]\n\
             [engine]\nruntime = \"runc\"\n",
        );
        let (graph, run) = (folder.name("graph"), folder.name("run"));
        folder.write(
            "storage.conf",
            format!("[storage]\ndriver = \"vfs\"\ngraphroot = \"{graph}\"\nrunroot = \"{run}\"\n"),
        );
        let podman = Self(folder);
        let mut script = podman.command(&podman.0, "sh");
        script
            .arg(data("bin/make-image"))
            .arg(Self::IMAGE)
            .run()
            .ok();
        podman
    }

    /// A command in `home` for which `podman` means this store.
    pub fn command(&self, home: &Home, program: impl AsRef<OsStr>) -> Command {
        let mut command = home.command(program);
        command.env("CONTAINERS_CONF", self.0.join("containers.conf"));
        command.env("CONTAINERS_STORAGE_CONF", self.0.join("storage.conf"));
        command
    }

    /// Runs `podman`, which must succeed, and gives its stdout.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        self.command(&self.0, "podman").args(arguments).run().ok()
    }
}

impl Drop for Podman {
    fn drop(&mut self) {
        self.command(&self.0, "podman")
            .args(["rm", "--all", "--force", "--time", "0"])
            .run();
    }
}
