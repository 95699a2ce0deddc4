//! Reads lengths of time as OpenSSH writes them (sshd_config(5), TIME FORMATS).

use std::time::Duration;

/// Parses `90s`, `1h30m`, `52w1d` and the like. A number without a unit counts seconds.
pub(crate) fn parse(text: &str) -> Result<Duration, &'static str> {
    if text.is_empty() {
        return Err(EXPECTED);
    }

    let mut seconds: u64 = 0;
    for term in text.split_inclusive(|character: char| !character.is_ascii_digit()) {
        let digit_count = term.bytes().take_while(u8::is_ascii_digit).count();
        if digit_count == 0 {
            return Err(EXPECTED);
        }

        let (digits, unit) = term.split_at(digit_count);
        let count: u64 = digits.parse().map_err(|_| TOO_LONG)?;
        seconds = count
            .checked_mul(seconds_in(unit)?)
            .and_then(|term_seconds| seconds.checked_add(term_seconds))
            .ok_or(TOO_LONG)?;
    }

    Ok(Duration::from_secs(seconds))
}

fn seconds_in(unit: &str) -> Result<u64, &'static str> {
    match unit {
        "" | "s" | "S" => Ok(1),
        "m" | "M" => Ok(60),
        "h" | "H" => Ok(60 * 60),
        "d" | "D" => Ok(24 * 60 * 60),
        "w" | "W" => Ok(7 * 24 * 60 * 60),
        _ => Err(EXPECTED),
    }
}

const EXPECTED: &str = "expected a length of time such as 90s, 30m, 1h30m, 7d or 52w";
const TOO_LONG: &str = "the length of time is too long";
