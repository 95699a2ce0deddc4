//! `qsh-auth krl show`: lists what a KRL revokes.

use std::path::PathBuf;

use clap::Args;
use console::{Failure, Output, Status};
use keymat::cert::Timestamp;
use keymat::revocation::{Authority, Entry, Krl};
use safefs::Printable;
use serde_json::{Value, json};

/// List what a KRL revokes, as ssh-keygen -Q -l does
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth krl show /etc/ssh/revoked.krl")]
pub(crate) struct Show {
    /// The key revocation list
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Show {
    pub(super) fn run(self, output: &mut Output) -> Result<Status, Failure> {
        let krl = Krl::load(&self.file)?;
        if self.json {
            output.json(&to_json(&krl));
        } else {
            print(output, &krl);
        }

        Ok(Status::YES)
    }
}

fn print(output: &mut Output, krl: &Krl) {
    // An empty file has no date.
    let date = match krl.generated() {
        Timestamp(0) => String::new(),
        time => format!(", made {time}"),
    };
    output.line(format_args!("# version {}{date}", krl.version()));
    if !krl.comment().is_empty() {
        output.line(format_args!("# comment: {}", Printable(krl.comment())));
    }

    let entries = krl.entries();
    if entries.is_empty() {
        output.line("# nothing is revoked");
    }
    for entry in entries {
        output.line(entry);
    }
}

fn to_json(krl: &Krl) -> Value {
    json!({
        "version": krl.version(),
        "generated": krl.generated().to_string(),
        "comment": String::from_utf8_lossy(krl.comment()),
        "entries": krl.entries().iter().map(entry_json).collect::<Value>(),
    })
}

fn entry_json(entry: &Entry) -> Value {
    match entry {
        Entry::Key(key) => json!({
            "kind": "key",
            "type": key.algorithm().name(),
            "fingerprint": key.fingerprint().to_string(),
        }),
        Entry::ForeignKey(key) => json!({
            "kind": "key",
            "type": key.type_name(),
            "fingerprint": key.fingerprint().to_string(),
        }),
        Entry::Fingerprint(fingerprint) => json!({
            "kind": "sha256",
            "fingerprint": fingerprint.to_string(),
        }),
        Entry::Sha1(hash) => json!({
            "kind": "sha1",
            "hash": hash.map(|byte| format!("{byte:02x}")).concat(),
        }),
        Entry::Serials { authority, serials } => json!({
            "kind": "serials",
            "ca": authority_json(authority),
            "first": serials.start(),
            "last": serials.end(),
        }),
        Entry::KeyId { authority, key_id } => json!({
            "kind": "id",
            "ca": authority_json(authority),
            "id": String::from_utf8_lossy(key_id),
        }),
        other => json!({ "kind": "other", "text": other.to_string() }),
    }
}

/// The CA's fingerprint, or null for every CA.
fn authority_json(authority: &Authority) -> Value {
    json!(
        authority
            .fingerprint()
            .map(|fingerprint| fingerprint.to_string())
    )
}
