//! The `1password` vault, which is reached through 1Password's `op` program.
//!
//! The entry's `exid`, or external id, refers to the item. A value goes to `op` on its stdin, and
//! never in its arguments, which other users can see.

use std::io::{self, Write};
use std::process::{Command, Output, Stdio};
use std::thread;

use safefs::Printable;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Backend, ReadResult, Retention, SetRequest, StoredValue};
use crate::{Entry, Error, ErrorKind, Mech, Rack, Secret, Slug};

pub(super) struct OnePassword;

impl Backend for OnePassword {
    fn mechs(&self) -> &'static [Mech] {
        &[Mech::Replica, Mech::Reference]
    }

    fn is_encrypted(&self) -> bool {
        true
    }

    fn retention(&self) -> Retention {
        Retention::Durable
    }

    fn read(&self, _rack: &mut Rack, entries: &[&Entry]) -> Result<Vec<ReadResult>, Error> {
        // The calls are made one at a time, because 1Password's app fails under many at once.
        let results = entries.iter().map(|entry| {
            let secret = read_reference(entry.exid().unwrap_or(""))?;
            Ok(Some(StoredValue::without_expiry(secret)))
        });
        Ok(results.collect())
    }

    fn prepare(&self, _rack: &Rack, request: &SetRequest<'_>) -> Result<Option<String>, Error> {
        match &request.options.exid {
            Some(reference) => {
                check_reference(reference)?;
                Ok(Some(reference.clone()))
            }
            None => create_item(request.slug, request.value).map(Some),
        }
    }
}

fn read_reference(reference: &str) -> Result<Secret, Error> {
    if !reference.starts_with("op://") {
        return Err(Error::invalid_argument(
            "a 1Password reference looks like op://keyrack/ITEM/FIELD",
        ));
    }

    let output = run_op(&["read", reference], None)?;
    Ok(output.expose().trim_ascii().into())
}

/// Checks that a new reference points into the vault named `keyrack`, and can be read.
fn check_reference(reference: &str) -> Result<(), Error> {
    let is_well_formed = reference
        .strip_prefix("op://keyrack/")
        .is_some_and(|item_and_field| item_and_field.contains('/'));
    if !is_well_formed {
        return Err(Error::new(
            ErrorKind::VaultRefused,
            "--exid must be op://keyrack/ITEM/FIELD, in a vault named keyrack",
        ));
    }

    check_account()?;
    read_reference(reference)?;
    Ok(())
}

/// Makes an item, and returns the reference to its value.
fn create_item(slug: &Slug, value: &Secret) -> Result<String, Error> {
    // What `op read` prints is trimmed, so such a value would not come back as it went in.
    if !value.is_utf8() || value.expose().trim_ascii() != value.expose() {
        let message = "1password holds only text without white space at its ends";
        return Err(
            Error::new(ErrorKind::UnsuitableValue, message).with_remedy("use --vault os.secure")
        );
    }
    check_account()?;

    let template = Secret::compact_json(&ItemTemplate {
        title: slug,
        category: "API_CREDENTIAL",
        fields: [FieldTemplate {
            id: "credential",
            kind: "CONCEALED",
            value,
        }],
    });
    let arguments = [
        "item", "create", "--vault", "keyrack", "--format", "json", "-",
    ];
    let reply = run_op(&arguments, Some(&template))?;

    // serde's error is dropped because it may quote the reply, which holds the value.
    let item: CreatedItem = serde_json::from_slice(reply.expose())
        .map_err(|_| Error::new(ErrorKind::ProgramFailed, "op gave no item id"))?;
    Ok(format!("op://keyrack/{}/credential", item.id))
}

#[derive(Serialize)]
struct ItemTemplate<'a> {
    title: &'a Slug,
    category: &'a str,
    fields: [FieldTemplate<'a>; 1],
}

#[derive(Serialize)]
struct FieldTemplate<'a> {
    id: &'a str,
    #[serde(rename = "type")]
    kind: &'a str,
    value: &'a Secret,
}

#[derive(Deserialize)]
struct CreatedItem {
    id: String,
}

/// Refuses an account that has "keyrack" in neither its URL nor its email.
///
/// Unlocking `op` opens its whole account to every process, so it must be one kept for keyrack.
/// If `op` reports no URL and no email, the account passes.
fn check_account() -> Result<(), Error> {
    let names = account_names();
    let is_for_keyrack = names
        .iter()
        .any(|name| name.to_lowercase().contains("keyrack"));

    if !names.is_empty() && !is_for_keyrack {
        return Err(Error::new(
            ErrorKind::VaultRefused,
            "the 1Password account must have \"keyrack\" in its URL or email",
        ));
    }
    Ok(())
}

/// The account's URL and email, as far as `op` gives them.
fn account_names() -> Vec<String> {
    // If `op` is missing or broken, the call that follows this one reports it.
    let Ok(reply) = run_op(&["whoami", "--format", "json"], None) else {
        return Vec::new();
    };
    let Ok(account) = serde_json::from_slice::<Value>(reply.expose()) else {
        return Vec::new();
    };

    ["url", "email"]
        .iter()
        .filter_map(|field| account[field].as_str())
        .map(str::to_owned)
        .collect()
}

/// Runs `op`, and returns what it prints.
fn run_op(arguments: &[&str], input: Option<&Secret>) -> Result<Secret, Error> {
    let output = spawn_and_wait(arguments, input).map_err(|error| {
        let message = format!("cannot run 1Password's op: {error}");
        Error::new(ErrorKind::ProgramUnavailable, message).with_source(error)
    })?;
    if output.status.success() {
        return Ok(output.stdout.into());
    }

    // A complaint about the input might quote it, and so is not passed on.
    let first_line = output.stderr.split(|&byte| byte == b'\n').next();
    let complaint = match first_line {
        Some(line) if input.is_none() => line,
        _ => b"run it by hand to see why",
    };
    Err(Error::new(
        ErrorKind::ProgramFailed,
        format_args!("op {} failed: {}", arguments[0], Printable(complaint)),
    ))
}

fn spawn_and_wait(arguments: &[&str], input: Option<&Secret>) -> io::Result<Output> {
    let stdin = match input {
        Some(_) => Stdio::piped(),
        None => Stdio::null(),
    };
    let mut child = Command::new("op")
        .args(arguments)
        .stdin(stdin)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;

    thread::scope(|scope| {
        // Another thread writes, or each process could wait for the other to empty a pipe. The
        // write fails only if `op` stops reading, and then its exit status tells the outcome.
        if let Some(input) = input
            && let Some(mut pipe) = child.stdin.take()
        {
            scope.spawn(move || pipe.write_all(input.expose()));
        }
        child.wait_with_output()
    })
}
