//! Reads `.env` files as people write them. Nothing in them is expanded or run.

use std::collections::HashMap;
use std::path::Path;

use safefs::{Input, Limit, skip_blanks};

use crate::{Error, Name, Secret};

/// Reads and parses a file of at most 4 MiB. See [`parse`] for the syntax.
pub fn read(path: &Path) -> Result<Vec<(Name, Secret)>, Error> {
    let text = Input::open(path, Limit::mebibytes(4))?.read_secret_text()?;
    parse(&text, path)
}

/// Parses the assignments in `text`. If a name is assigned twice, the last value counts.
///
/// A line is `[export] NAME = VALUE`. A bare value ends at ` #`, and is trimmed. One in
/// single quotes or backticks is literal. One in double quotes knows `\n`, `\r`, `\t`,
/// `\"`, `\$` and `\\`. A quoted value may span lines.
///
/// An error gives `path` and the line's number, but never its text.
pub fn parse(text: &[u8], path: &Path) -> Result<Vec<(Name, Secret)>, Error> {
    let mut assignments: Vec<(Name, Secret)> = Vec::new();
    let mut positions: HashMap<Name, usize> = HashMap::new();

    let mut lines = safefs::lines(text);
    while let Some(line) = lines.next() {
        if safefs::is_blank_or_comment(line.content) {
            continue;
        }

        let mut following = lines.by_ref().map(|line| line.content);
        let (name, value) = parse_assignment(line.content, &mut following)
            .map_err(|error| Error::invalid_line(path, line.number, error))?;

        if let Some(&position) = positions.get(&name) {
            assignments[position] = (name, value);
        } else {
            positions.insert(name.clone(), assignments.len());
            assignments.push((name, value));
        }
    }
    Ok(assignments)
}

/// Parses `line`, and as many of the `following` lines as a quoted value spans.
fn parse_assignment<'a>(
    line: &'a [u8],
    following: &mut impl Iterator<Item = &'a [u8]>,
) -> Result<(Name, Secret), SyntaxError> {
    let Some(equals) = line.iter().position(|&byte| byte == b'=') else {
        return Err(SyntaxError::NotAssignment);
    };
    let name = parse_name(&line[..equals]).ok_or(SyntaxError::InvalidName)?;

    let after_equals = &line[equals + 1..];
    let value = match skip_blanks(after_equals) {
        [quote @ (b'"' | b'\'' | b'`'), rest @ ..] => parse_quoted(*quote, rest, following)?,
        _ => parse_bare(&name, after_equals)?,
    };

    // In a legacy code page, the bytes would not be the value that the file's author sees.
    if !value.is_utf8() {
        return Err(SyntaxError::NotUtf8);
    }
    Ok((name, value))
}

fn parse_name(text: &[u8]) -> Option<Name> {
    let text = text.trim_ascii();
    let name = match text.strip_prefix(b"export") {
        Some(rest @ [b' ' | b'\t', ..]) => skip_blanks(rest),
        _ => text,
    };

    let is_plain = name
        .iter()
        .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(byte));
    if !is_plain {
        return None;
    }
    str::from_utf8(name).ok()?.parse().ok()
}

fn parse_bare(name: &Name, text: &[u8]) -> Result<Secret, SyntaxError> {
    let comment = text
        .windows(2)
        .position(|pair| matches!(pair, [b' ' | b'\t', b'#']));
    let value = text[..comment.unwrap_or(text.len())].trim_ascii();

    // The last line of an unquoted PEM block ends in `=` or `==`, and so reads as an assignment.
    // Its "name" is a piece of the secret, which would then be written to keyrack.yml.
    if value == b"=" || (value.is_empty() && looks_like_base64(name.as_str())) {
        return Err(SyntaxError::StrayBase64);
    }
    Ok(value.into())
}

/// Whether `NAME=` is more likely to be padded base64 than a variable with no value.
fn looks_like_base64(name: &str) -> bool {
    // Padded base64 has a multiple of four characters, of which the `=` is the last.
    name.len() > 8
        && name.len() % 4 == 3
        && !name.contains('_')
        && name.contains(|c: char| c.is_ascii_lowercase())
        && name.contains(|c: char| c.is_ascii_uppercase())
        && name.contains(|c: char| c.is_ascii_digit())
}

/// Parses a value from just after its opening `quote`.
fn parse_quoted<'a>(
    quote: u8,
    mut text: &'a [u8],
    following: &mut impl Iterator<Item = &'a [u8]>,
) -> Result<Secret, SyntaxError> {
    let has_escapes = quote == b'"';
    let mut value = Secret::default();

    loop {
        let (byte, rest) = match text {
            [] => (b'\n', following.next().ok_or(SyntaxError::UnclosedQuote)?),

            [end, rest @ ..] if *end == quote && safefs::is_blank_or_comment(rest) => {
                return Ok(value);
            }
            // This is how a shell script puts a single quote between single quotes.
            [b'\'', b'\\', b'\'', b'\'', rest @ ..] if quote == b'\'' => (b'\'', rest),
            [end, ..] if *end == quote => return Err(SyntaxError::TextAfterQuote),

            [b'\\', b'n', rest @ ..] if has_escapes => (b'\n', rest),
            [b'\\', b'r', rest @ ..] if has_escapes => (b'\r', rest),
            [b'\\', b't', rest @ ..] if has_escapes => (b'\t', rest),
            [b'\\', byte @ (b'"' | b'$' | b'\\'), rest @ ..] if has_escapes => (*byte, rest),

            [byte, rest @ ..] => (*byte, rest),
        };

        value.push(&[byte]);
        text = rest;
    }
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
enum SyntaxError {
    #[error("expected NAME=VALUE")]
    NotAssignment,
    #[error("a name has only letters, digits, _, . and -")]
    InvalidName,
    #[error("this looks like the end of a value that spans lines; quote it")]
    StrayBase64,
    #[error("the value is not UTF-8; save the file as UTF-8, or store it with set")]
    NotUtf8,
    #[error("a quote is never closed")]
    UnclosedQuote,
    #[error("there is text after the closing quote")]
    TextAfterQuote,
}
