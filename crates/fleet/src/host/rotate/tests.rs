//! Drives the rotation's state machine, with no hub, no files and no real time.

use std::time::{Duration, Instant};

use super::RotationTimeouts;
use super::machine::{Action, Event, Observation, Rotation, State};
use crate::host::POLL_INTERVAL;
use crate::host::keys::Stage;
use crate::host::state::KeyChange;

#[test]
fn a_rotation_publishes_before_it_switches_and_withdraws_before_it_erases() {
    let mut test = Test::new(Stage::Steady);

    assert_eq!(
        test.run_until(State::Done),
        [
            Action::Publish,
            Action::ChangeKeys(KeyChange::GenerateNext),
            Action::Publish,
            Action::FetchRevision,
            Action::CountPending { revision: REVISION },
            Action::ChangeKeys(KeyChange::Switch),
            Action::Install,
            Action::Sleep(Duration::from_secs(3)),
            Action::Install,
            Action::PublishWithoutOld,
            Action::ChangeKeys(KeyChange::EraseOld),
            Action::Install,
        ]
    );
    assert_eq!(test.rotation.next_action(), Action::Finish);
    assert_eq!(
        test.events,
        [Event::PublishedNext, Event::Switched, Event::Retired]
    );
}

#[test]
fn a_resumed_rotation_takes_the_remaining_steps_and_generates_no_key() {
    let all_steps = Test::new(Stage::Steady).run_until(State::Done);

    let after_generating = Test::new(Stage::Begun).run_until(State::Done);
    assert_eq!(after_generating, all_steps[2..]);

    let after_switching = Test::new(Stage::Switched).run_until(State::Done);
    assert_eq!(after_switching, all_steps[6..]);
}

#[test]
fn the_switch_waits_for_every_live_peer() {
    let mut test = Test::in_state(AWAITING_PEERS);

    test.answer(COUNT_PENDING, Observation::Pending { hosts: 2 });
    test.sleep(POLL_INTERVAL);
    test.answer(COUNT_PENDING, Observation::Pending { hosts: 0 });

    assert_eq!(test.rotation.state(), State::Switching);
    assert_eq!(test.events, []);
}

#[test]
fn at_the_deadline_the_switch_goes_ahead_with_a_warning() {
    let mut test = Test::in_state(AWAITING_PEERS);

    test.now += Duration::from_secs(30) - POLL_INTERVAL;
    test.answer(COUNT_PENDING, Observation::Pending { hosts: 2 });
    test.sleep(POLL_INTERVAL);
    test.answer(COUNT_PENDING, Observation::Pending { hosts: 1 });

    assert_eq!(test.rotation.state(), State::Switching);
    assert_eq!(test.events, [Event::PeersMissedDeadline { hosts: 1 }]);
}

#[test]
fn at_another_hub_the_wait_starts_over_with_that_hub_s_revision() {
    let mut test = Test::in_state(AWAITING_PEERS);

    test.now += Duration::from_secs(29);
    test.answer(COUNT_PENDING, Observation::HubLost);
    test.answer(Action::FetchRevision, Observation::HubLost);
    test.answer(
        Action::FetchRevision,
        Observation::Published { revision: 3 },
    );

    test.now += Duration::from_secs(29);
    test.answer(
        Action::CountPending { revision: 3 },
        Observation::Pending { hosts: 1 },
    );
    assert_eq!(test.rotation.state(), State::AwaitingPeers { revision: 3 });
}

#[test]
fn each_installation_has_its_own_fifteen_seconds() {
    let mut test = Test::new(Stage::Switched);

    for state in INSTALLING_STATES {
        test.run_until(state);

        test.now += Duration::from_secs(14);
        test.answer(Action::Install, Observation::NotInstalled);
        test.sleep(POLL_INTERVAL);
        test.answer(Action::Install, Observation::Installed);
    }

    assert_eq!(test.rotation.state(), State::Done);
}

#[test]
fn a_key_that_is_never_put_to_use_stops_the_rotation() {
    for state in INSTALLING_STATES {
        let mut test = Test::in_state(state);

        test.now += Duration::from_secs(15) - POLL_INTERVAL;
        test.answer(Action::Install, Observation::NotInstalled);
        test.sleep(POLL_INTERVAL);

        assert_eq!(test.rotation.next_action(), Action::GiveUp);
        assert_eq!(test.events, []);
    }
}

#[test]
fn an_observation_that_answers_nothing_skips_no_step() {
    let mut test = Test::in_state(AWAITING_PEERS);

    test.answer(COUNT_PENDING, Observation::Installed);
    test.answer(COUNT_PENDING, Observation::KeysChanged);

    assert_eq!(test.rotation.state(), AWAITING_PEERS);
}

/// A rotation with the default timeouts, and a clock that moves only when it is told to.
struct Test {
    rotation: Rotation,
    now: Instant,
    events: Vec<Event>,
}

impl Test {
    fn new(stage: Stage) -> Self {
        let now = Instant::now();
        Self {
            rotation: Rotation::new(stage, RotationTimeouts::default(), now),
            now,
            events: Vec::new(),
        }
    }

    fn in_state(state: State) -> Self {
        let mut test = Self::new(Stage::Steady);
        test.run_until(state);
        test.events.clear();
        test
    }

    /// Lets every action succeed until the rotation is in `state`, and returns those actions.
    fn run_until(&mut self, state: State) -> Vec<Action> {
        let mut actions = Vec::new();

        while self.rotation.state() != state {
            let action = self.rotation.next_action();
            let observation = match action {
                Action::Publish | Action::PublishWithoutOld | Action::FetchRevision => {
                    Observation::Published { revision: REVISION }
                }
                Action::CountPending { .. } => Observation::Pending { hosts: 0 },
                Action::ChangeKeys(_) => Observation::KeysChanged,
                Action::Install => Observation::Installed,
                Action::Sleep(duration) => {
                    self.now += duration;
                    Observation::Woke
                }
                Action::Finish | Action::GiveUp => unreachable!("it never reached {state:?}"),
            };

            self.answer(action, observation);
            actions.push(action);
        }
        actions
    }

    #[track_caller]
    fn answer(&mut self, expected: Action, observation: Observation) {
        assert_eq!(self.rotation.next_action(), expected);
        if let Some(event) = self.rotation.handle(observation, self.now) {
            self.events.push(event);
        }
    }

    #[track_caller]
    fn sleep(&mut self, expected: Duration) {
        self.now += expected;
        self.answer(Action::Sleep(expected), Observation::Woke);
    }
}

const REVISION: i64 = 7;
const AWAITING_PEERS: State = State::AwaitingPeers { revision: REVISION };
const COUNT_PENDING: Action = Action::CountPending { revision: REVISION };
const INSTALLING_STATES: [State; 3] = [State::Installing, State::Confirming, State::CleaningUp];
