//! Numbers and ports in options, read as the C library reads them for sshd.

use std::collections::HashMap;
use std::num::NonZero;
use std::path::Path;
use std::sync::LazyLock;

use safefs::{Input, Limit};

/// Why text is not a port.
pub(super) enum PortError {
    Invalid,
    /// It could name a service that sshd finds elsewhere than in the services file.
    UnknownService,
}

/// Reads a port's number or a TCP service's name, as `a2port` in OpenSSH's misc.c does.
pub(super) fn parse_port(text: &[u8]) -> Result<NonZero<u16>, PortError> {
    if let Some(number) = parse_number(text) {
        let number = u16::try_from(number).map_err(|_| PortError::Invalid)?;
        return NonZero::new(number).ok_or(PortError::Invalid);
    }

    if !is_service_name(text) {
        return Err(PortError::Invalid);
    }
    SERVICES.get(text).copied().ok_or(PortError::UnknownService)
}

/// Reads a number as strtonum(3) does, which allows white space and a sign before it.
pub(super) fn parse_number(text: &[u8]) -> Option<i64> {
    // The cause of a failure is dropped, because the caller reports the whole value as invalid.
    str::from_utf8(skip_space(text)).ok()?.parse().ok()
}

/// Skips what isspace(3) calls white space, which includes the vertical tab.
fn skip_space(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t'..=b'\r', rest @ ..] = text {
        text = rest;
    }
    text
}

fn is_service_name(text: &[u8]) -> bool {
    text.iter().any(u8::is_ascii_alphabetic) && text.iter().all(u8::is_ascii_graphic)
}

/// The system's TCP services, which are read when a line first names one.
static SERVICES: LazyLock<HashMap<Vec<u8>, NonZero<u16>>> = LazyLock::new(|| {
    let input = Input::open(Path::new(SERVICES_PATH), Limit::mebibytes(16));
    match input.and_then(|input| input.read()) {
        Ok(text) => parse_services(&text),
        // Every name is then unknown, and its line says so.
        Err(_) => HashMap::new(),
    }
});

/// Parses services(5), whose lines are `name port/protocol [alias]...`.
fn parse_services(text: &[u8]) -> HashMap<Vec<u8>, NonZero<u16>> {
    let mut services = HashMap::new();

    for line in safefs::lines(text) {
        let mut names: Vec<_> = line
            .content
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty())
            .take_while(|word| !word.starts_with(b"#"))
            .collect();
        if names.len() < 2 {
            continue;
        }

        let Some(port) = parse_tcp_port(names.remove(1)) else {
            continue;
        };
        for name in names {
            services.entry(name.to_vec()).or_insert(port);
        }
    }
    services
}

fn parse_tcp_port(field: &[u8]) -> Option<NonZero<u16>> {
    let digits = field.strip_suffix(b"/tcp")?;
    str::from_utf8(digits).ok()?.parse().ok()
}

const SERVICES_PATH: &str = if cfg!(windows) {
    r"C:\Windows\System32\drivers\etc\services"
} else {
    "/etc/services"
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn services_are_found_by_name_and_alias_for_tcp_only() {
        let services =
            parse_services(b"# a 1/tcp\nntp 123/udp\nhttp\t80/tcp www # web\nwww 81/tcp");

        assert_eq!(services.len(), 2);
        assert_eq!(services[&b"http"[..]].get(), 80);
        assert_eq!(services[&b"www"[..]].get(), 80);
    }
}
