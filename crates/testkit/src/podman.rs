//! Real containers for tests.
//!
//! The image is built from this machine's own files, so nothing is downloaded. It is kept in a
//! scratch store, so the developer's images and containers are not touched.

use std::ffi::OsStr;
use std::process::Command;

use crate::{Home, Run, data};

/// A Podman store with the image [`Podman::IMAGE`]. Its containers are removed on drop.
#[derive(Debug)]
pub struct Podman(Home);

impl Podman {
    /// The image's name. It has sshd on port 2222, ssh, git, a shell, and the user `node` with uid 1000.
    pub const IMAGE: &str = "localhost/keymat-test";

    /// Creates the store and builds the image.
    pub fn start() -> Self {
        let folder = Home::new();
        // A container's user must be able to reach its root file system, which is in this folder.
        folder.chmod("", 0o711);

        // crun does not work with hybrid cgroups, and Podman's default limits are higher than many
        // machines allow.
        folder.write(
            "containers.conf",
            "[containers]\ndefault_ulimits = [\"nofile=1024:1024\", \"nproc=1024:1024\"]\n\
             [engine]\nruntime = \"runc\"\n",
        );

        let graph = folder.name("graph");
        let run = folder.name("run");
        folder.write(
            "storage.conf",
            format!("[storage]\ndriver = \"vfs\"\ngraphroot = \"{graph}\"\nrunroot = \"{run}\"\n"),
        );

        let podman = Self(folder);
        let mut make_image = podman.command(&podman.0, "sh");
        make_image.arg(data("bin/make-image")).arg(Self::IMAGE);
        make_image.run().ok();
        podman
    }

    /// A command in `home`. If it is `podman`, or starts `podman`, that uses this store.
    pub fn command(&self, home: &Home, program: impl AsRef<OsStr>) -> Command {
        let mut command = home.command(program);
        command.env("CONTAINERS_CONF", self.0.join("containers.conf"));
        command.env("CONTAINERS_STORAGE_CONF", self.0.join("storage.conf"));
        command
    }

    /// Runs `podman`, which must succeed, and returns its stdout.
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
