//! Fuzzes the requests to keyrack's daemon.
//!
//! Every request gets a JSON reply, and a secret is revealed only by a request that is logged as a
//! read of it.

#![no_main]

use rack::daemon::{Clock, Table};
use rack::log::Action;

/// A request that gives the daemon one secret to keep.
const UNLOCK: &[u8] = br#"{"command":"UNLOCK","payload":{"keys":[
    {"slug":"a.prod.K","key":{"secret":"hunter2"},"source":{"vault":"os.secure","mech":"REPLICA"}}]}}"#;

libfuzzer_sys::fuzz_target!(|request: &[u8]| {
    let mut table = Table::default();
    let now = Clock::now();
    let (_, logged) = table.answer(UNLOCK, now);
    assert!(logged.is_some());

    let (reply, logged) = table.answer(request, now);
    let reply: serde_json::Value = serde_json::from_slice(reply.expose()).unwrap();
    assert!(reply["success"].is_boolean());

    // A reply may quote the request, which reveals nothing.
    let may_be_quoted = request.windows(4).any(|window| window == b"hunt");
    if !may_be_quoted && reply.to_string().contains("hunter2") {
        assert_eq!(logged, Some((Action::Read, vec!["a.prod.K".into()])));
    }

    table.sweep(now);
});
