//! The flags that say what a user certificate allows. They are named as in ssh-keygen's `-O`.

use clap::Args;
use console::Failure;
use keymat::Presence;
use keymat::cert::{CertificateBuilder, Permissions, Role};
use keymat::pattern::{Network, NetworkError};
use safefs::Printable;

#[derive(Args)]
#[command(next_help_heading = "What a user certificate allows")]
pub(super) struct Options {
    /// Make the server run this command, whatever the user asks for
    #[arg(long, value_name = "COMMAND", conflicts_with = "host")]
    force_command: Option<String>,
    /// Admit the user only from these addresses or CIDR blocks, with commas between them
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_network)]
    #[arg(conflicts_with = "host")]
    source_address: Vec<Network>,
    /// Forbid a terminal
    #[arg(long, conflicts_with = "host")]
    no_pty: bool,
    /// Forbid port forwarding
    #[arg(long, conflicts_with = "host")]
    no_port_forwarding: bool,
    /// Forbid forwarding ssh-agent
    #[arg(long, conflicts_with = "host")]
    no_agent_forwarding: bool,
    /// Forbid X11 forwarding
    #[arg(long, conflicts_with = "host")]
    no_x11_forwarding: bool,
    /// Forbid running ~/.ssh/rc
    #[arg(long, conflicts_with = "host")]
    no_user_rc: bool,
    /// Forbid all five of those, except what --extension permits
    #[arg(long, conflicts_with = "host")]
    clear: bool,
    /// Let a security key sign without a touch
    #[arg(long, conflicts_with = "host")]
    no_touch_required: bool,
    /// Make a security key ask for its PIN
    #[arg(long, conflicts_with = "host")]
    verify_required: bool,
    /// Add an extension: permit-pty, permit-port-forwarding, permit-agent-forwarding,
    /// permit-X11-forwarding, permit-user-rc, or your own, named as in name@example.org
    #[arg(long, value_name = "NAME[=VALUE]")]
    extension: Vec<String>,
    /// Add a critical option of your own. A server that does not know it refuses the certificate
    #[arg(long, value_name = "NAME[=VALUE]", conflicts_with = "host")]
    critical_option: Vec<String>,
}

impl Options {
    pub(super) fn apply(
        &self,
        mut builder: CertificateBuilder,
        role: Role,
    ) -> Result<CertificateBuilder, Failure> {
        let mut permissions = if self.clear || role == Role::Host {
            Permissions::NONE
        } else {
            Permissions::ALL
        };
        let mut presence = Presence {
            touch: !self.no_touch_required,
            verification: self.verify_required,
        };

        let mut standard = self.standard_extensions(&mut permissions);
        for extension in &mut standard {
            *extension.is_permitted &= !extension.is_forbidden;
        }

        for text in &self.extension {
            let known = standard
                .iter_mut()
                .find(|extension| extension.name.eq_ignore_ascii_case(text));

            if let Some(extension) = known {
                extension.permit()?;
            } else if text == "no-touch-required" {
                presence.touch = false;
            } else {
                let (name, value) = split_option(text);
                builder = builder.extension(name, value);
            }
        }

        for text in &self.critical_option {
            let (name, value) = split_option(text);
            builder = builder.critical_option(name, value);
        }
        if let Some(command) = &self.force_command {
            builder = builder.force_command(command);
        }
        for &network in &self.source_address {
            builder = builder.source_address(network);
        }

        Ok(builder.permissions(permissions).presence(presence))
    }

    fn standard_extensions<'a>(&self, permissions: &'a mut Permissions) -> [Standard<'a>; 5] {
        [
            Standard {
                name: "permit-pty",
                is_forbidden: self.no_pty,
                is_permitted: &mut permissions.pty,
            },
            Standard {
                name: "permit-port-forwarding",
                is_forbidden: self.no_port_forwarding,
                is_permitted: &mut permissions.port_forwarding,
            },
            Standard {
                name: "permit-agent-forwarding",
                is_forbidden: self.no_agent_forwarding,
                is_permitted: &mut permissions.agent_forwarding,
            },
            Standard {
                name: "permit-X11-forwarding",
                is_forbidden: self.no_x11_forwarding,
                is_permitted: &mut permissions.x11_forwarding,
            },
            Standard {
                name: "permit-user-rc",
                is_forbidden: self.no_user_rc,
                is_permitted: &mut permissions.user_rc,
            },
        ]
    }
}

/// One of the five extensions that a user certificate has by default.
struct Standard<'a> {
    name: &'static str,
    /// Whether its `--no-` flag was given.
    is_forbidden: bool,
    is_permitted: &'a mut bool,
}

impl Standard<'_> {
    fn permit(&mut self) -> Result<(), Failure> {
        if self.is_forbidden {
            let flag = self.name.replace("permit-", "--no-").to_ascii_lowercase();
            return Err(Failure::new(format_args!(
                "--extension {} contradicts {flag}",
                self.name
            )));
        }

        *self.is_permitted = true;
        Ok(())
    }
}

fn split_option(text: &str) -> (&str, Option<&str>) {
    match text.split_once('=') {
        Some((name, value)) => (name, Some(value)),
        None => (text, None),
    }
}

fn parse_network(text: &str) -> Result<Network, String> {
    text.trim().parse().map_err(|error| match error {
        NetworkError::NotAddress => format!(
            "\"{}\" is not an address or a CIDR block such as 10.0.0.0/8; \
             a certificate takes no names or wildcards here",
            Printable(text.as_bytes())
        ),
        _ => error.to_string(),
    })
}
