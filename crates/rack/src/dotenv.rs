//! `.env` files as people write them. Nothing is expanded or run.

use std::collections::HashMap;
use std::path::Path;

use safefs::{Input, Limit, skip_blanks};

use crate::{Error, Name, Secret};

/// Reads a file of at most 4 MiB. See [`parse`].
pub fn read(path: &Path) -> Result<Vec<(Name, Secret)>, Error> {
    parse(
        &Input::open(path, Limit::mebibytes(4))?.read_secret_text()?,
        path,
    )
}

/// The assignments in `text`, of which the last of a name counts. Errors never quote a line.
///
/// A line is `[export] NAME = VALUE`. A bare value ends at ` #`, and is trimmed. One in
/// single quotes or backticks is literal. One in double quotes knows `\n`, `\r`, `\t`,
/// `\"`, `\$` and `\\`. A quoted value may span lines.
pub fn parse(text: &[u8], path: &Path) -> Result<Vec<(Name, Secret)>, Error> {
    let (mut found, mut places) = (Vec::new(), HashMap::new());
    let mut lines = safefs::lines(text);
    while let Some(line) = lines.next() {
        if safefs::is_blank_or_comment(line.content) {
            continue;
        }
        let fail = |why: &str| Error::data_at(path, line.number, why);
        let content = skip_blanks(line.content);
        let equals = content
            .iter()
            .position(|&byte| byte == b'=')
            .ok_or_else(|| fail("expected NAME=VALUE"))?;
        let name = name(&content[..equals])
            .ok_or_else(|| fail("a name has only letters, digits, _, . and -"))?;
        let rest = &content[equals + 1..];
        let value = match skip_blanks(rest) {
            [quote @ (b'"' | b'\'' | b'`'), inside @ ..] => {
                quoted(*quote, inside, &mut lines.by_ref().map(|line| line.content))
                    .map_err(fail)?
            }
            _ => {
                let comment = rest
                    .windows(2)
                    .position(|pair| matches!(pair, [b' ' | b'\t', b'#']));
                match rest[..comment.unwrap_or(rest.len())].trim_ascii() {
                    // The "name" would be a piece of the secret, and be written to keyrack.yml.
                    padding @ (b"" | b"=") if !padding.is_empty() || is_base64(name.as_str()) => {
                        return Err(fail(
                            "this looks like the end of a value that spans lines; quote it",
                        ));
                    }
                    value => value.into(),
                }
            }
        };
        // In a legacy code page, the bytes would not be the value that its author sees.
        if str::from_utf8(Secret::expose(&value)).is_err() {
            return Err(fail(
                "the value is not UTF-8; save the file as UTF-8, or store it with set",
            ));
        }
        match *places.entry(name.clone()).or_insert(found.len()) {
            place if place == found.len() => found.push((name, value)),
            place => found[place].1 = value,
        }
    }
    Ok(found)
}

fn name(text: &[u8]) -> Option<Name> {
    let text = match text.trim_ascii().strip_prefix(b"export") {
        Some(rest @ [b' ' | b'\t', ..]) => skip_blanks(rest),
        _ => text.trim_ascii(),
    };
    let plain = text
        .iter()
        .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(byte));
    str::from_utf8(text).ok().filter(|_| plain)?.parse().ok()
}

/// Whether `NAME=` is more likely padded base64 than a variable with no value.
fn is_base64(name: &str) -> bool {
    let kinds = [
        u8::is_ascii_lowercase,
        u8::is_ascii_uppercase,
        u8::is_ascii_digit,
    ];
    name.len() > 8
        && name.len() % 4 == 3
        && !name.contains('_')
        && kinds.iter().all(|is| name.as_bytes().iter().any(is))
}

fn quoted<'a>(
    quote: u8,
    mut text: &'a [u8],
    lines: &mut impl Iterator<Item = &'a [u8]>,
) -> Result<Secret, &'static str> {
    let mut value = Secret::default();
    loop {
        let (byte, rest) = match text {
            [] => (b'\n', lines.next().ok_or("a quote is never closed")?),
            [end, rest @ ..] if *end == quote && safefs::is_blank_or_comment(rest) => {
                return Ok(value);
            }
            // How a shell script puts a single quote between single quotes.
            [b'\'', b'\\', b'\'', b'\'', rest @ ..] if quote == b'\'' => (b'\'', rest),
            [end, ..] if *end == quote => return Err("there is text after the closing quote"),
            [b'\\', b'n', rest @ ..] if quote == b'"' => (b'\n', rest),
            [b'\\', b'r', rest @ ..] if quote == b'"' => (b'\r', rest),
            [b'\\', b't', rest @ ..] if quote == b'"' => (b'\t', rest),
            [b'\\', byte @ (b'"' | b'$' | b'\\'), rest @ ..] if quote == b'"' => (*byte, rest),
            [byte, rest @ ..] => (*byte, rest),
        };
        value.push(&[byte]);
        text = rest;
    }
}
