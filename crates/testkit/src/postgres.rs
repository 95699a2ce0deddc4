//! A real PostgreSQL in a scratch folder.

use std::process::Command;

use crate::{Home, Run};

/// A server on loopback, which stops when this is dropped.
///
/// Its TLS certificate is signed by `ca.pem` in its folder. `other.pem` is an unrelated authority.
#[derive(Debug)]
pub struct Postgres {
    /// Its folder.
    pub home: Home,
    port: u16,
}

impl Postgres {
    /// Creates a database cluster, and starts a server on it.
    pub fn start() -> Self {
        let server = Self {
            home: Home::new(),
            port: crate::free_port(),
        };
        if crate::user() == "root" {
            server.home.sh("chown postgres .");
        }

        server.sh(&format!(
            "initdb --no-sync --auth trust --username hub data
             new='openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256'
             $new -subj /CN=ca -keyout ca.key -out ca.pem
             $new -subj /CN=other -keyout other.key -out other.pem
             $new -subj /CN=db -CA ca.pem -CAkey ca.key -keyout data/server.key -out data/server.crt \
                 -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false
             printf '%s\\n' ssl=on fsync=off port={} listen_addresses=\\'127.0.0.1\\' \
                 unix_socket_directories=\\'\\' >>data/postgresql.conf",
            server.port
        ));

        server.control("start");
        server
    }

    /// The URL of its database.
    pub fn url(&self) -> String {
        format!("postgres://hub@127.0.0.1:{}/postgres", self.port)
    }

    /// Runs `pg_ctl` with `start`, `stop` or `restart`. The stop is immediate, like a crash.
    pub fn control(&self, verb: &str) {
        self.sh(&format!(
            "pg_ctl {verb} --wait --mode immediate --pgdata data --log log"
        ));
    }

    /// Runs a script as the server's account, with PostgreSQL's programs on the `PATH`.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.command(script).run().ok()
    }

    fn command(&self, script: &str) -> Command {
        let mut command = self.home.command("env");

        // PostgreSQL refuses to run as root.
        if crate::user() == "root" {
            command.args([
                "setpriv",
                "--reuid=postgres",
                "--regid=postgres",
                "--clear-groups",
            ]);
        }

        // Debian keeps PostgreSQL's programs off the PATH.
        let extend_path = "for bin in /usr/lib/postgresql/*/bin; do PATH=$bin:$PATH; done";
        command.args(["sh", "-ec", &format!("{extend_path}\n{script}")]);
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.command("pg_ctl stop --wait --mode immediate --pgdata data")
            .run();
    }
}
