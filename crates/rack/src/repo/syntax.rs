//! The little of YAML's syntax that is needed to edit a file line by line.

/// Writes `text` as a scalar that every YAML parser reads back as that string.
///
/// serde-saphyr's serialiser would write other bytes, because it leaves more text bare, such as a
/// name with a space in it. The rule here is narrower, so that one form suits both block and flow
/// lists, and both YAML 1.1 and 1.2.
pub(super) fn scalar(text: &str) -> String {
    let is_plain_word = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte));
    let is_reserved = RESERVED_WORDS
        .iter()
        .any(|word| word.eq_ignore_ascii_case(text));

    if is_plain_word && !is_reserved {
        text.into()
    } else {
        // A JSON string is also a double-quoted YAML scalar.
        serde_json::Value::from(text).to_string()
    }
}

/// A line without its comment and its trailing blanks.
pub(super) fn without_comment(line: &[u8]) -> &[u8] {
    let mut open_quote = None;
    // The start of the line counts as a blank.
    let mut previous = b' ';

    for (index, &byte) in line.iter().enumerate() {
        if let Some(quote) = open_quote {
            if byte == quote && previous != b'\\' {
                open_quote = None;
            }
        } else if byte == b'#' && previous.is_ascii_whitespace() {
            return line[..index].trim_ascii_end();
        } else if matches!(byte, b'"' | b'\'') && b" \t[,".contains(&previous) {
            // In the middle of a word, a quote is an ordinary character.
            open_quote = Some(byte);
        }
        previous = byte;
    }
    line.trim_ascii_end()
}

/// The number of spaces at the start of a line.
pub(super) fn indentation(line: &[u8]) -> usize {
    line.iter().take_while(|&&byte| byte == b' ').count()
}

/// The indentation of a line that starts an item of a block list, and `None` for any other.
pub(super) fn item_indentation(line: &[u8]) -> Option<usize> {
    let indent = indentation(line);
    match line[indent..] {
        [b'-'] | [b'-', b' ' | b'\t', ..] => Some(indent),
        _ => None,
    }
}

/// Words that some parser reads as a boolean, a null or a number.
const RESERVED_WORDS: [&str; 12] = [
    "true", "false", "null", "yes", "no", "on", "off", "y", "n", "nan", "inf", "infinity",
];
