//! The `1password` vault, through the `op` program. A value never appears in its arguments.

use std::io::Write;
use std::process::{Command, Stdio};

use safefs::Printable;
use serde::Serialize;
use serde_json::Value;

use crate::{Error, Secret, Slug};

/// Calls are made one at a time: 1Password's app fails under many at once.
pub(crate) fn read(exid: &str) -> Result<Secret, Error> {
    if !exid.starts_with("op://") {
        return Err(Error::request(
            "a 1Password reference looks like op://keyrack/ITEM/FIELD",
        ));
    }
    Ok(op(&["read", exid], None)?.expose().trim_ascii().into())
}

/// Checks that a new reference is into the `keyrack` vault, and can be read.
pub(crate) fn check(exid: &str) -> Result<(), Error> {
    if exid
        .strip_prefix("op://keyrack/")
        .is_none_or(|rest| !rest.contains('/'))
    {
        return Err(Error::precondition(
            "--exid must be op://keyrack/ITEM/FIELD, in a vault named keyrack",
        ));
    }
    check_account()?;
    read(exid).map(drop)
}

/// Makes an item, and returns the reference to its value.
pub(crate) fn create(slug: &Slug, value: &Secret) -> Result<String, Error> {
    #[derive(Serialize)]
    struct Field<'a> {
        id: &'a str,
        #[serde(rename = "type")]
        kind: &'a str,
        value: &'a Secret,
    }
    #[derive(Serialize)]
    struct Item<'a> {
        title: &'a Slug,
        category: &'a str,
        fields: [Field<'a>; 1],
    }
    if str::from_utf8(value.expose()).is_err() || value.expose().trim_ascii() != value.expose() {
        let error =
            Error::precondition("1password holds only text without white space at its ends");
        return Err(error.remedied_by("use --vault os.secure"));
    }
    check_account()?;
    let item = Item {
        title: slug,
        category: "API_CREDENTIAL",
        fields: [Field {
            id: "credential",
            kind: "CONCEALED",
            value,
        }],
    };
    let reply = op(
        &[
            "item", "create", "--vault", "keyrack", "--format", "json", "-",
        ],
        Some(&Secret::json_of(&item, false)),
    )?;
    #[derive(serde::Deserialize)]
    struct Created {
        id: String,
    }
    let Created { id } =
        serde_json::from_slice(reply.expose()).map_err(|_| Error::system("op gave no item id"))?;
    Ok(format!("op://keyrack/{id}/credential"))
}

/// Unlocking `op` opens its whole account to every process, so the account must be one kept for this.
fn check_account() -> Result<(), Error> {
    let reply = op(&["whoami", "--format", "json"], None).ok();
    let account: Value = reply
        .and_then(|reply| serde_json::from_slice(reply.expose()).ok())
        .unwrap_or_default();
    let names: Vec<_> = ["url", "email"]
        .iter()
        .filter_map(|field| account[field].as_str())
        .collect();
    if !names.is_empty()
        && !names
            .iter()
            .any(|name| name.to_lowercase().contains("keyrack"))
    {
        return Err(Error::precondition(
            "the 1Password account must have \"keyrack\" in its URL or email",
        ));
    }
    Ok(())
}

fn op(arguments: &[&str], input: Option<&Secret>) -> Result<Secret, Error> {
    let run = || {
        let stdin = if input.is_some() {
            Stdio::piped()
        } else {
            Stdio::null()
        };
        let mut child = Command::new("op")
            .args(arguments)
            .stdin(stdin)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let pipe = child.stdin.take();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                pipe.zip(input)
                    .map(|(mut pipe, input)| pipe.write_all(input.expose()))
            });
            child.wait_with_output()
        })
    };
    let output = run()
        .map_err(|error| Error::precondition(format_args!("cannot run 1Password's op: {error}")))?;
    if output.status.success() {
        return Ok(output.stdout.into());
    }
    // Its complaint about an input might quote it.
    let complaint = output
        .stderr
        .split(|&byte| byte == b'\n')
        .next()
        .filter(|_| input.is_none());
    Err(Error::system(format_args!(
        "op {} failed: {}",
        arguments[0],
        Printable(complaint.unwrap_or(b"run it by hand to see why"))
    )))
}
