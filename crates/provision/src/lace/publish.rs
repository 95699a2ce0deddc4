//! Publishes a project's ports on loopback, and keeps sshd off every other address.
//!
//! A project can publish ports in two places: `appPort`, and `-p` in `runArgs`. Both take
//! `[[ADDRESS:]HOST:]CONTAINER[/tcp]`, in which the default address is every interface.

use std::collections::BTreeSet;

use serde_json::Value;

/// A port on the host's loopback address, and the port in the container that it leads to.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) struct Mapping {
    pub(super) host: u16,
    pub(super) container: u16,
}

impl Mapping {
    fn to_entry(self) -> Value {
        format!("127.0.0.1:{}:{}", self.host, self.container).into()
    }
}

/// The mappings that a project needs.
pub(super) struct Mappings {
    pub(super) sshd: Mapping,
    pub(super) features: Vec<Mapping>,
}

/// The `appPort` list of the generated config.
pub(super) struct AppPorts {
    pub(super) entries: Vec<Value>,
    /// The project's entries that are left out, because they would expose sshd.
    pub(super) dropped: Vec<String>,
    /// The container port that the project's SSH port leads to.
    pub(super) sshd_port: u16,
}

impl AppPorts {
    /// Adds the `needed` mappings to the project's own `appPort`.
    ///
    /// Where the project maps one of `our_ports` itself, its choice of container port stands, but
    /// the address becomes loopback.
    pub(super) fn new(
        app_port: Option<&Value>,
        needed: &Mappings,
        our_ports: &BTreeSet<u16>,
    ) -> Self {
        let mut ports = Self {
            entries: Vec::new(),
            dropped: Vec::new(),
            sshd_port: needed.sshd.container,
        };
        let mut published = BTreeSet::new();

        for entry in as_list(app_port) {
            match judge_entry(entry, needed.sshd, our_ports) {
                Verdict::Keep => ports.entries.push(entry.clone()),
                Verdict::ExposesSshd(text) => ports.dropped.push(text),
                Verdict::UseOurMapping => {}
                Verdict::MoveToLoopback(mapping) => {
                    let is_first_for_port = published.insert(mapping.host);
                    if is_first_for_port {
                        ports.add(mapping, needed.sshd.host);
                    }
                }
            }
        }

        for &mapping in [needed.sshd].iter().chain(&needed.features) {
            if !published.contains(&mapping.host) {
                ports.add(mapping, needed.sshd.host);
            }
        }
        ports
    }

    fn add(&mut self, mapping: Mapping, ssh_port: u16) {
        self.entries.push(mapping.to_entry());
        if mapping.host == ssh_port {
            self.sshd_port = mapping.container;
        }
    }
}

/// `appPort` is a list, or a single entry.
fn as_list(app_port: Option<&Value>) -> &[Value] {
    match app_port {
        None | Some(Value::Null) => &[],
        Some(Value::Array(entries)) => entries,
        Some(entry) => std::slice::from_ref(entry),
    }
}

/// What becomes of one entry of the project's `appPort`.
enum Verdict {
    /// It does not concern us.
    Keep,
    /// It maps one of our ports.
    MoveToLoopback(Mapping),
    /// It names one of our ports, but no container port that could be meant.
    UseOurMapping,
    /// It would publish sshd beyond this machine. Holds its text.
    ExposesSshd(String),
}

fn judge_entry(entry: &Value, sshd: Mapping, our_ports: &BTreeSet<u16>) -> Verdict {
    let text = match entry.as_str() {
        Some(text) => text.to_owned(),
        None => entry.to_string(),
    };

    // A field that is not one port, such as a range, reads as `None`.
    let mut fields = text.trim_end_matches("/tcp").rsplit(':');
    let container = fields.next().and_then(|field| field.parse::<u16>().ok());
    let host = fields.next().and_then(|field| field.parse::<u16>().ok());

    // An entry with only one port uses it on the host too.
    if let Some(host) = host.or(container)
        && our_ports.contains(&host)
    {
        return match container {
            None => Verdict::UseOurMapping,
            // sshd cannot be listening on a port that we have only just chosen.
            Some(container) if host == sshd.host && container == host => Verdict::UseOurMapping,
            Some(container) => Verdict::MoveToLoopback(Mapping { host, container }),
        };
    }

    // The devcontainer CLI publishes a bare number on loopback, so only a string can expose sshd.
    if entry.is_string() && exposes(&text, sshd.container) {
        return Verdict::ExposesSshd(text);
    }
    Verdict::Keep
}

/// A way in which `runArgs` lets other machines reach sshd.
#[derive(Debug, Eq, PartialEq)]
pub(super) enum Exposure<'a> {
    /// This mapping publishes it.
    Certain { mapping: &'a str },
    /// This flag may, depending on the image.
    Possible { flag: &'a str },
}

/// Everything in `runArgs` that exposes the container's `sshd_port`, in order.
pub(super) fn find_exposures(run_args: Option<&Value>, sshd_port: u16) -> Vec<Exposure<'_>> {
    let Some(Value::Array(run_args)) = run_args else {
        return Vec::new();
    };
    let words: Vec<&str> = run_args.iter().filter_map(Value::as_str).collect();

    let mut exposures = Vec::new();
    for (index, &word) in words.iter().enumerate() {
        let next_word = words.get(index + 1).copied();

        if let Some(mapping) = flag_value(["--publish", "-p"], word, next_word)
            && exposes(mapping, sshd_port)
        {
            exposures.push(Exposure::Certain { mapping });
        } else if matches!(word, "--publish-all" | "-P")
            || flag_value(["--network", "--net"], word, next_word) == Some("host")
        {
            exposures.push(Exposure::Possible { flag: word });
        }
    }
    exposures
}

/// The value that `word` gives to a flag, as `FLAG VALUE`, `FLAG=VALUE` or `FLAGVALUE`.
fn flag_value<'a>(
    spellings: [&str; 2],
    word: &'a str,
    next_word: Option<&'a str>,
) -> Option<&'a str> {
    let attached = spellings.iter().find_map(|flag| word.strip_prefix(flag))?;
    if attached.is_empty() {
        next_word
    } else {
        Some(attached.trim_start_matches('='))
    }
}

/// Whether `mapping`, whose ports may be ranges, publishes the container's `port` beyond loopback.
fn exposes(mapping: &str, port: u16) -> bool {
    if mapping.starts_with("127.") || mapping.starts_with("[::1]:") {
        return false;
    }

    let mapping = mapping.trim_end_matches("/tcp");
    let container = mapping.rsplit(':').next().unwrap_or(mapping);
    let (first, last) = container.split_once('-').unwrap_or((container, container));
    match (first.parse(), last.parse()) {
        (Ok(first), Ok(last)) => (first..=last).contains(&port),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn publish(app_port: Value) -> AppPorts {
        let needed = Mappings {
            sshd: Mapping {
                host: 22425,
                container: 2222,
            },
            features: Vec::new(),
        };
        AppPorts::new(Some(&app_port), &needed, &BTreeSet::from([22425]))
    }

    #[test]
    fn the_project_may_choose_the_port_of_sshd_but_not_its_address() {
        let ports = publish(json!(["0.0.0.0:22425:22", "22425:23"]));
        assert_eq!(ports.entries, ["127.0.0.1:22425:22"]);
        assert_eq!(ports.sshd_port, 22);

        let ports = publish(json!(22425));
        assert_eq!(ports.entries, ["127.0.0.1:22425:2222"]);
        assert_eq!(ports.sshd_port, 2222);
    }

    #[test]
    fn only_entries_that_expose_sshd_are_dropped() {
        let ports = publish(json!([2222, "80:80", "2200:2222/tcp", "[::1]:1:2222"]));
        assert_eq!(ports.dropped, ["2200:2222/tcp"]);
        assert_eq!(
            Value::from(ports.entries),
            json!([2222, "80:80", "[::1]:1:2222", "127.0.0.1:22425:2222"])
        );
    }

    #[test]
    fn run_arguments_are_read_in_each_spelling() {
        let run_args = json!(["--net=host", "-p", "80:80", "-p1-3:2221-2223", "-P"]);
        assert_eq!(
            find_exposures(Some(&run_args), 2222),
            [
                Exposure::Possible { flag: "--net=host" },
                Exposure::Certain {
                    mapping: "1-3:2221-2223"
                },
                Exposure::Possible { flag: "-P" },
            ]
        );
    }
}
