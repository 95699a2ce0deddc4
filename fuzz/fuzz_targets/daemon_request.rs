//! Every request gets a JSON reply, and only a read shows a value.
#![no_main]

use rack::daemon::{Clock, Table};
use rack::log::Action;

const UNLOCK: &[u8] = br#"{"command":"UNLOCK","payload":{"keys":[
    {"slug":"a.prod.K","key":{"secret":"hunter2"},"source":{"vault":"os.secure","mech":"REPLICA"}}]}}"#;

libfuzzer_sys::fuzz_target!(|request: &[u8]| {
    let (mut table, now) = (Table::default(), Clock::now());
    assert!(table.answer(UNLOCK, now).1.is_some());
    let (reply, done) = table.answer(request, now);
    let reply: serde_json::Value = serde_json::from_slice(reply.expose()).unwrap();
    assert!(reply["success"].is_boolean());
    if !request.windows(4).any(|word| word == b"hunt") && reply.to_string().contains("hunter2") {
        assert_eq!(done, Some((Action::Read, vec!["a.prod.K".into()])));
    }
    table.sweep(now);
});
