//! Reads the serial numbers of certificates from arguments.

use std::ops::RangeInclusive;

/// Parses a number in decimal, or in hexadecimal after `0x`.
pub(crate) fn parse(text: &str) -> Result<u64, &'static str> {
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        // ssh-keygen reads 010 as ten when it issues a certificate, and as eight when it revokes.
        [b'0', b'0'..=b'9', ..] => return Err("a leading 0 could mean octal; leave it out"),
        _ => (text, 10),
    };

    // `from_str_radix` alone would accept a leading `+`.
    if digits.starts_with('+') {
        return Err(EXPECTED);
    }
    u64::from_str_radix(digits, radix).map_err(|_| EXPECTED)
}

/// Parses `N` or `N-M`.
pub(crate) fn parse_range(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Ok(parse(first)?..=parse(last)?)
}

const EXPECTED: &str = "a serial is a whole number of at most 64 bits, such as 42 or 0x2a";
