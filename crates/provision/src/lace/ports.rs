//! Chooses a project's ports on the host.
//!
//! A project keeps its ports from one run to the next, because users write them into their own
//! configuration. No two projects are given the same port, even if only one of them is running.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, TcpListener};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use manifest::lace::Label;
use serde_json::Value;

use super::features::{SSH_PORT_LABELS, is_ssh_port};
use super::registry::Projects;
use super::{Record, container};
use crate::{Error, ErrorKind, files};

/// The ports of one project. A feature's port is chosen when it is first asked for.
pub(super) struct PortPlan<'a> {
    allocator: Allocator<'a>,
    earlier_feature_ports: BTreeMap<String, u16>,
    ssh_port: u16,
    feature_ports: BTreeMap<String, u16>,
}

impl<'a> PortPlan<'a> {
    /// Chooses the SSH port for the project in `folder`.
    pub(super) fn new(
        machine: &'a dyn Machine,
        projects: &Projects,
        folder: &Path,
        earlier: EarlierPorts,
    ) -> Result<Self, Error> {
        let mut allocator = Allocator::new(machine, projects, folder);
        let ssh_port = allocator.take(earlier.ssh)?;

        Ok(Self {
            allocator,
            earlier_feature_ports: earlier.features,
            ssh_port,
            feature_ports: BTreeMap::new(),
        })
    }

    /// The host port for a feature's option. One label always gets the same port.
    pub(super) fn port_for(&mut self, label: &Label) -> Result<u16, Error> {
        if is_ssh_port(label) {
            return Ok(self.ssh_port);
        }
        if let Some(&port) = self.feature_ports.get(label.as_ref()) {
            return Ok(port);
        }

        let earlier = self.earlier_feature_ports.get(label.as_ref()).copied();
        let port = self.allocator.take(earlier)?;
        self.feature_ports.insert(label.to_string(), port);
        Ok(port)
    }

    pub(super) fn ssh_port(&self) -> u16 {
        self.ssh_port
    }

    /// The ports that [`Self::port_for`] has given out, other than the SSH port, by label.
    pub(super) fn feature_ports(&self) -> &BTreeMap<String, u16> {
        &self.feature_ports
    }

    /// Every port that the project has been given.
    pub(super) fn all_ports(&self) -> BTreeSet<u16> {
        let mut ports = BTreeSet::from([self.ssh_port]);
        ports.extend(self.feature_ports.values());
        ports
    }

    /// The folders of the deleted projects whose ports were taken over. Their records must go.
    pub(super) fn evicted_projects(&self) -> &[PathBuf] {
        &self.allocator.evicted
    }
}

/// The ports that a project had before, and keeps if it can.
#[derive(Default)]
pub(super) struct EarlierPorts {
    ssh: Option<u16>,
    features: BTreeMap<String, u16>,
}

/// The ports in a project's record. A project that is new to us keeps lace's SSH port for it.
pub(super) fn earlier_ports(folder: &Path, record: &Record) -> EarlierPorts {
    let ssh = match record.port {
        // A project that is new to us has the default record, whose port is 0.
        0 => ssh_port_from_lace(folder),
        port => Some(port),
    };

    EarlierPorts {
        ssh,
        features: record.other_ports.clone(),
    }
}

/// The SSH port that lace has assigned to the project, if it has.
///
/// The file is lace's and only states a preference, so one that cannot be read counts as absent.
fn ssh_port_from_lace(folder: &Path) -> Option<u16> {
    let path = folder.join(".lace/port-assignments.json");
    let bytes = files::read_if_present(&path).ok()??;
    let saved: Value = serde_json::from_slice(&bytes).ok()?;

    SSH_PORT_LABELS.iter().find_map(|label| {
        let port = saved["assignments"][label]["port"].as_u64()?;
        u16::try_from(port).ok()
    })
}

/// What the choice of a port needs to know of the machine.
pub(super) trait Machine {
    fn is_port_free(&self, port: u16) -> bool;
    /// Whether the container of the project that is being planned runs.
    fn is_own_container_running(&self) -> bool;
    fn folder_exists(&self, folder: &Path) -> bool;
}

/// The real machine, as seen from the project that has this record.
pub(super) struct ThisMachine<'a> {
    pub(super) record: &'a Record,
}

impl Machine for ThisMachine<'_> {
    fn is_port_free(&self, port: u16) -> bool {
        // A port that we cannot bind is of no use, whatever the reason.
        TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
    }

    fn is_own_container_running(&self) -> bool {
        container::is_running(self.record)
    }

    fn folder_exists(&self, folder: &Path) -> bool {
        folder.exists()
    }
}

/// Hands out ports that no other project has.
struct Allocator<'a> {
    machine: &'a dyn Machine,
    /// The ports of other projects, and those handed out so far.
    taken: BTreeSet<u16>,
    /// The SSH ports of the projects whose folder is gone, each with that folder.
    abandoned: BTreeMap<u16, PathBuf>,
    evicted: Vec<PathBuf>,
}

impl<'a> Allocator<'a> {
    fn new(machine: &'a dyn Machine, projects: &Projects, own_folder: &Path) -> Self {
        let mut taken = BTreeSet::new();
        let mut abandoned = BTreeMap::new();

        for (folder, record) in projects {
            if folder == own_folder {
                continue;
            }

            taken.insert(record.port);
            taken.extend(record.other_ports.values());
            if !machine.folder_exists(folder) {
                abandoned.insert(record.port, folder.clone());
            }
        }

        Self {
            machine,
            taken,
            abandoned,
            evicted: Vec::new(),
        }
    }

    /// Takes the `earlier` port if it can be kept, and otherwise the lowest that is free.
    fn take(&mut self, earlier: Option<u16>) -> Result<u16, Error> {
        let port = earlier
            .filter(|&port| self.can_keep(port))
            .or_else(|| self.lowest_free())
            .or_else(|| self.reclaim_abandoned());
        let Some(port) = port else {
            let message = format!(
                "every port from {} to {} is in use or belongs to another project",
                RANGE.start(),
                RANGE.end()
            );
            return Err(Error::new(ErrorKind::NoFreePort, message));
        };

        self.taken.insert(port);
        Ok(port)
    }

    fn can_keep(&self, port: u16) -> bool {
        if !RANGE.contains(&port) || self.taken.contains(&port) {
            return false;
        }

        // While the project's container runs, it is the one that holds the port.
        self.machine.is_port_free(port) || self.machine.is_own_container_running()
    }

    fn lowest_free(&self) -> Option<u16> {
        RANGE
            .into_iter()
            .find(|&port| !self.taken.contains(&port) && self.machine.is_port_free(port))
    }

    /// Takes over the SSH port of a project whose folder is gone.
    ///
    /// This is the last resort, because the folder may just be on a disk that is unplugged.
    fn reclaim_abandoned(&mut self) -> Option<u16> {
        while let Some((port, folder)) = self.abandoned.pop_first() {
            if self.machine.is_port_free(port) {
                self.evicted.push(folder);
                return Some(port);
            }
        }
        None
    }
}

/// The ports that lace reserves for containers.
const RANGE: RangeInclusive<u16> = 22425..=22499;

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct FakeMachine {
        busy: Vec<u16>,
        is_running: bool,
    }

    impl Machine for FakeMachine {
        fn is_port_free(&self, port: u16) -> bool {
            !self.busy.contains(&port)
        }

        fn is_own_container_running(&self) -> bool {
            self.is_running
        }

        fn folder_exists(&self, folder: &Path) -> bool {
            folder != Path::new("/deleted")
        }
    }

    /// Plans beside one other project, which is in `other_folder` and has the port 22425.
    fn plan<'a>(
        machine: &'a FakeMachine,
        other_folder: &str,
        earlier_ssh: Option<u16>,
    ) -> Result<PortPlan<'a>, Error> {
        let other = Record {
            port: 22425,
            ..Record::default()
        };
        let projects = Projects::from([(other_folder.into(), other)]);
        let earlier = EarlierPorts {
            ssh: earlier_ssh,
            ..EarlierPorts::default()
        };
        PortPlan::new(machine, &projects, Path::new("/app"), earlier)
    }

    #[test]
    fn an_earlier_port_is_kept_unless_something_else_has_it() {
        for (earlier, is_running, expected) in [
            (22440, false, 22440),
            (22450, true, 22450),
            (22450, false, 22426),
            (22425, true, 22426),
            (80, false, 22426),
        ] {
            let machine = FakeMachine {
                busy: vec![22450],
                is_running,
            };
            let ports = plan(&machine, "/other", Some(earlier)).unwrap();
            assert_eq!(ports.ssh_port(), expected);
        }
    }

    #[test]
    fn each_label_has_one_port() {
        let machine = FakeMachine::default();
        let mut ports = plan(&machine, "/other", None).unwrap();

        for (label, expected) in [
            ("web/port", 22427),
            ("wezterm-server/hostSshPort", 22426),
            ("db/port", 22428),
            ("web/port", 22427),
        ] {
            assert_eq!(ports.port_for(&label.parse().unwrap()), Ok(expected));
        }
    }

    #[test]
    fn a_deleted_project_loses_its_port_only_when_no_other_is_left() {
        let idle = FakeMachine::default();
        let ports = plan(&idle, "/deleted", None).unwrap();
        assert!(ports.evicted_projects().is_empty());

        let crowded = FakeMachine {
            busy: (22426..=22499).collect(),
            is_running: false,
        };
        let ports = plan(&crowded, "/deleted", None).unwrap();
        assert_eq!(ports.ssh_port(), 22425);
        assert_eq!(ports.evicted_projects(), [Path::new("/deleted")]);

        let error = plan(&crowded, "/other", None).err().unwrap();
        assert_eq!(error.kind(), ErrorKind::NoFreePort);
    }
}
