//! Writes options as text that parses back to the same options.

use std::fmt;

use keymat::cert::Terms;
use safefs::Printable;

use super::Options;

impl Options {
    /// The options in one standard spelling, which [`Options::parse`] reads back.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut list = List::default();
        list.flag_if(self.is_authority, "cert-authority");
        list.terms(&self.terms);

        if let Some(sources) = &self.sources {
            list.value("from", sources.as_bytes());
        }
        if let Some(principals) = &self.principals {
            list.value("principals", principals);
        }
        for expiry in &self.expiries {
            list.value("expiry-time", expiry.to_string().as_bytes());
        }

        for endpoint in &self.permit_open {
            list.value("permitopen", &endpoint.to_bytes());
        }
        for endpoint in &self.permit_listen {
            list.value("permitlisten", &endpoint.to_bytes());
        }
        if let Some(tunnel) = self.tunnel {
            list.value("tunnel", tunnel.to_string().as_bytes());
        }

        for (name, value) in self.environment() {
            list.value("environment", &[name.as_bytes(), b"=", value].concat());
        }
        list.0
    }
}

/// Writes [`Options::to_bytes`], made safe for a terminal.
impl fmt::Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.to_bytes()).fmt(f)
    }
}

/// A comma-separated list of options.
#[derive(Default)]
struct List(Vec<u8>);

impl List {
    fn terms(&mut self, terms: &Terms) {
        if let Some(command) = &terms.forced_command {
            self.value("command", command);
        }

        let permissions = terms.permissions;
        self.flag_if(!permissions.pty, "no-pty");
        self.flag_if(!permissions.port_forwarding, "no-port-forwarding");
        self.flag_if(!permissions.agent_forwarding, "no-agent-forwarding");
        self.flag_if(!permissions.x11_forwarding, "no-x11-forwarding");
        self.flag_if(!permissions.user_rc, "no-user-rc");

        self.flag_if(!terms.presence.touch, "no-touch-required");
        self.flag_if(terms.presence.verification, "verify-required");
    }

    fn flag_if(&mut self, is_set: bool, name: &str) {
        if is_set {
            self.name(name);
        }
    }

    fn value(&mut self, name: &str, value: &[u8]) {
        self.name(name);
        self.0.extend(b"=\"");
        for &byte in value {
            if byte == b'"' {
                self.0.push(b'\\');
            }
            self.0.push(byte);
        }
        self.0.push(b'"');
    }

    fn name(&mut self, name: &str) {
        if !self.0.is_empty() {
            self.0.push(b',');
        }
        self.0.extend(name.as_bytes());
    }
}
