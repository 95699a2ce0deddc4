//! Decides when to start the SSH server, and when its key counts as installed. It does no I/O.
//!
//! A rotation retires the old key once the new one is installed. We cannot see the server load its
//! key, so we take it to have done so when it has stayed up for a while.
//!
//! ```text
//! (none) --start--> Starting --0.5 s--> Running <--10 s-- Recovering
//!                      |                   |                |     ^
//!                      +------- exit ------+------ exit ----+     |
//!                                          v                      |
//!                                       Exited ------restart------+
//! ```
//!
//! In any state, a new key restarts the server, which begins again at `Starting`.

use std::process::ExitStatus;
use std::time::{Duration, Instant};

use keymat::PublicKey;

/// The state machine of one SSH server.
pub(super) struct IngressSupervisor {
    /// `None` until the first start.
    server: Option<Server>,
}

/// The server that was started last.
struct Server {
    key: PublicKey,
    started: Instant,
    state: State,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum State {
    /// It was started with this key for the first time, and may yet fail.
    Starting,
    /// It was started again after exiting with this key, and must stay up longer to be believed.
    Recovering,
    /// It has stayed up long enough to have loaded its key and bound its port.
    Running,
    /// It has ended by itself.
    Exited(ExitStatus),
}

/// What the driver must do. After any kind of start, it calls [`IngressSupervisor::handle_start`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[must_use]
pub(super) enum Action {
    /// Nothing, until the next poll.
    Wait,
    /// Record that the key is in use.
    MarkInstalled,
    /// Record that no key is in use.
    MarkNotInstalled,
    /// Start the server for the first time.
    Start,
    /// Stop the server, and start it again.
    RestartWithNewKey,
    /// Record that no key is in use, and start the server again.
    RestartAfterExit(ExitStatus),
}

impl IngressSupervisor {
    pub(super) fn new() -> Self {
        Self { server: None }
    }

    /// Says what to do at `now`, given the key that the server should have.
    pub(super) fn poll(&mut self, wanted_key: &PublicKey, now: Instant) -> Action {
        let Some(server) = &mut self.server else {
            return Action::Start;
        };
        if server.key != *wanted_key {
            return Action::RestartWithNewKey;
        }

        let since_start = now.duration_since(server.started);
        match server.state {
            State::Starting if since_start <= UPTIME_AFTER_START => Action::Wait,
            State::Recovering if since_start <= UPTIME_AFTER_EXIT => Action::Wait,
            State::Starting | State::Recovering | State::Running => {
                server.state = State::Running;
                Action::MarkInstalled
            }
            State::Exited(_) if since_start < MIN_START_INTERVAL => Action::MarkNotInstalled,
            State::Exited(status) => Action::RestartAfterExit(status),
        }
    }

    /// Takes note that the server was started with `key` at `now`.
    pub(super) fn handle_start(&mut self, key: &PublicKey, now: Instant) {
        // The only reason to start with the same key twice is that the server has exited.
        let state = match &self.server {
            Some(previous) if previous.key == *key => State::Recovering,
            _ => State::Starting,
        };

        self.server = Some(Server {
            key: key.clone(),
            started: now,
            state,
        });
    }

    /// Takes note that the server has ended by itself. Saying so more than once does no harm.
    pub(super) fn handle_exit(&mut self, status: ExitStatus) {
        if let Some(server) = &mut self.server {
            server.state = State::Exited(status);
        }
    }
}

/// How long a server must stay up before its key counts as installed.
const UPTIME_AFTER_START: Duration = Duration::from_millis(500);
/// The same, for a server that has already exited with this key.
const UPTIME_AFTER_EXIT: Duration = Duration::from_secs(10);
/// Keeps a server that fails at once from being started in a tight loop.
const MIN_START_INTERVAL: Duration = Duration::from_secs(2);

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use keymat::PrivateKey;

    use super::*;

    #[test]
    fn the_key_is_installed_once_the_server_has_stayed_up() {
        let mut test = Test::new();
        assert_eq!(test.poll_after(0), Action::Start);

        test.start();
        assert_eq!(test.poll_after(500), Action::Wait);
        assert_eq!(test.state(), State::Starting);

        assert_eq!(test.poll_after(1), Action::MarkInstalled);
        assert_eq!(test.state(), State::Running);
        assert_eq!(test.poll_after(100), Action::MarkInstalled);
    }

    #[test]
    fn a_server_that_fails_at_once_is_not_restarted_at_once() {
        let mut test = Test::in_state(State::Exited(failure()));

        assert_eq!(test.poll_after(1999), Action::MarkNotInstalled);
        assert_eq!(test.poll_after(1), Action::RestartAfterExit(failure()));
    }

    #[test]
    fn an_exit_in_any_state_leads_to_recovery() {
        for state in [State::Starting, State::Recovering, State::Running] {
            let mut test = Test::in_state(state);

            test.supervisor.handle_exit(failure());
            assert_eq!(test.poll_after(2000), Action::RestartAfterExit(failure()));

            test.start();
            assert_eq!(test.state(), State::Recovering);
        }
    }

    #[test]
    fn a_server_that_has_exited_must_stay_up_longer() {
        let mut test = Test::in_state(State::Recovering);

        assert_eq!(test.poll_after(10_000), Action::Wait);
        assert_eq!(test.poll_after(1), Action::MarkInstalled);
        assert_eq!(test.state(), State::Running);
    }

    #[test]
    fn a_new_key_restarts_the_server_at_once_and_forgets_its_exits() {
        for state in [
            State::Starting,
            State::Recovering,
            State::Running,
            State::Exited(failure()),
        ] {
            let mut test = Test::in_state(state);

            test.key = key(2);
            assert_eq!(test.poll_after(0), Action::RestartWithNewKey);

            test.start();
            assert_eq!(test.state(), State::Starting);
            assert_eq!(test.poll_after(501), Action::MarkInstalled);
        }
    }

    /// A supervisor with a clock that moves only when it is told to.
    struct Test {
        supervisor: IngressSupervisor,
        key: PublicKey,
        now: Instant,
    }

    impl Test {
        fn new() -> Self {
            Self {
                supervisor: IngressSupervisor::new(),
                key: key(1),
                now: Instant::now(),
            }
        }

        /// Reaches `state` by the machine's own transitions.
        fn in_state(state: State) -> Self {
            let mut test = Self::new();
            test.start();

            match state {
                State::Starting => {}
                State::Running => assert_eq!(test.poll_after(501), Action::MarkInstalled),
                State::Exited(status) => test.supervisor.handle_exit(status),
                State::Recovering => {
                    test.supervisor.handle_exit(failure());
                    test.start();
                }
            }

            assert_eq!(test.state(), state);
            test
        }

        fn start(&mut self) {
            self.supervisor.handle_start(&self.key, self.now);
        }

        fn poll_after(&mut self, millis: u64) -> Action {
            self.now += Duration::from_millis(millis);
            self.supervisor.poll(&self.key, self.now)
        }

        fn state(&self) -> State {
            self.supervisor.server.as_ref().unwrap().state
        }
    }

    fn key(seed: u8) -> PublicKey {
        let key = PrivateKey::from_ed25519_seed(&[seed; 32]).unwrap();
        key.public_key().clone()
    }

    fn failure() -> ExitStatus {
        ExitStatus::from_raw(1 << 8)
    }
}
