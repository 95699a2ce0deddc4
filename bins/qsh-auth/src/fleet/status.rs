//! Words the result of `host status`.

use std::fmt::Display;
use std::path::Path;

use console::Output;
use fleet::Purpose;
use fleet::host::{Folder, Settings, Status};
use safefs::Printable;
use serde_json::{Value, json};

use super::{format_time, keys_json};

pub(super) fn to_json(folder: &Folder, status: &Status) -> Value {
    let rotating: Vec<_> = status.rotating.iter().copied().map(Purpose::name).collect();
    let ingress_key = status.settings.as_ref().map(Settings::ingress_key);

    json!({
        "id": status.membership.id,
        "address": status.membership.address,
        "hubs": hub_names(status),
        "running": status.running,
        "revoked": status.revoked,
        "keys": keys_json(&status.keys),
        "rotating": rotating,
        "hosts": status.hosts,
        "revision": status.revision,
        "confirmed": status.confirmed.map(format_time),
        "stale": status.stale,
        "ssh_config": folder.ssh_config().to_string_lossy(),
        "identity_file": folder.identity_file().to_string_lossy(),
        "ingress_key": ingress_key.as_deref().map(Path::to_string_lossy),
    })
}

pub(super) fn print(folder: &Folder, status: &Status, output: &mut Output) {
    let id = status.membership.id;
    print_row(output, "id", format_args!("{id} ({})", condition(status)));
    if let Some(address) = &status.membership.address {
        print_row(output, "address", address);
    }
    print_row(output, "hubs", hub_names(status).join(", "));

    for purpose in Purpose::ALL {
        let is_rotating = status.rotating.contains(&purpose);
        let note = if is_rotating { " (rotating)" } else { "" };
        for key in status.keys.of(purpose) {
            let fingerprint = key.fingerprint();
            print_row(output, purpose.name(), format_args!("{fingerprint}{note}"));
        }
    }

    print_row(output, "hosts", describe_cache(status));

    // These files exist only once the host has run.
    if let Some(settings) = &status.settings {
        print_row(output, "ssh config", Printable::path(&folder.ssh_config()));
        let ingress_key = settings.ingress_key();
        print_row(output, "ingress key", Printable::path(&ingress_key));
    }
}

fn print_row(output: &mut Output, label: &str, value: impl Display) {
    output.line(format_args!("{label:14}{value}"));
}

fn condition(status: &Status) -> &'static str {
    if status.revoked {
        "revoked"
    } else if status.running {
        "running"
    } else {
        "not running"
    }
}

fn describe_cache(status: &Status) -> String {
    let confirmed = match status.confirmed {
        Some(time) => format_time(time),
        None => "never".to_owned(),
    };
    let note = if status.stale { " (stale)" } else { "" };

    format!(
        "{} at revision {}, confirmed {confirmed}{note}",
        status.hosts, status.revision
    )
}

fn hub_names(status: &Status) -> Vec<String> {
    let hubs = &status.membership.hubs;
    hubs.iter().map(ToString::to_string).collect()
}
