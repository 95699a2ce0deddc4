//! The daemon's answers, with the time passed in.

use std::time::Duration;

use rack::daemon::{Clock, Table};
use serde_json::{Value, json};

const MINUTE: Duration = Duration::from_secs(60);

fn ask(table: &mut Table, now: Clock, command: &str, payload: Value) -> Value {
    let request = json!({ "payload": payload, "command": command }).to_string();
    serde_json::from_slice(table.answer(request.as_bytes(), now).0.expose()).unwrap()
}

/// A table in which each of `slugs` is unlocked for a minute from `now`.
fn holding(slugs: &[&str], now: Clock) -> Table {
    let mut keys = Vec::new();
    for slug in slugs {
        keys.push(json!({
            "slug": slug,
            "key": { "secret": "}\"\\" },
            "source": { "vault": "aws.config", "mech": "FUTURE" },
            "expiresAt": now.wall.after(MINUTE),
        }));
    }

    let mut table = Table::default();
    let reply = ask(&mut table, now, "UNLOCK", json!({ "keys": keys }));
    assert_eq!(reply["data"]["unlocked"], json!(slugs));
    table
}

/// The keys in the reply to a request for `a.prod.K`.
fn get(table: &mut Table, now: Clock) -> Value {
    let reply = ask(table, now, "GET", json!({ "slugs": ["a.prod.K"] }));
    reply["data"]["keys"].clone()
}

#[test]
fn a_key_expires_by_whichever_clock_gets_there_first() {
    let start = Clock::now();
    let asleep = Clock {
        wall: start.wall.after(MINUTE),
        ..start
    };
    let set_back = Clock {
        boot: start.boot + MINUTE,
        ..start
    };

    for later in [asleep, set_back] {
        let mut table = holding(&["a.prod.K"], start);
        assert_eq!(get(&mut table, start)[0]["key"]["secret"], "}\"\\");
        assert!(table.sweep(start).is_some_and(|left| left <= MINUTE));

        assert_eq!(get(&mut table, later), json!([]));

        // Once it is swept, the key is gone whatever the clock says.
        assert_eq!(table.sweep(later), None);
        assert_eq!(get(&mut table, start), json!([]));
    }
}

#[test]
fn relock_takes_slugs_before_an_env_and_nothing_for_an_empty_list() {
    let now = Clock::now();
    let mut table = holding(&["a.prod.K", "a.sudo.K", "a.sudo.L", "a.test.K"], now);
    let mut relock = |payload| ask(&mut table, now, "RELOCK", payload)["data"]["relocked"].clone();
    assert_eq!(relock(json!({ "slugs": [] })), json!([]));
    assert_eq!(
        relock(json!({ "slugs": ["a.prod.K", "other"], "env": "sudo" })),
        json!(["a.prod.K"])
    );
    assert_eq!(
        relock(json!({ "env": "sudo" })),
        json!(["a.sudo.K", "a.sudo.L"])
    );
    assert_eq!(relock(json!({})), json!(["a.test.K"]));
}

#[test]
fn get_filters_and_status_shows_no_value() {
    let now = Clock::now();
    let mut table = holding(&["a.prod.K"], now);
    for filter in ["org", "env"] {
        let payload = json!({ "slugs": ["a.prod.K"], filter: "other" });
        let reply = ask(&mut table, now, "GET", payload);
        assert_eq!(reply["data"]["keys"], json!([]));
    }

    let held = &ask(&mut table, now, "STATUS", Value::Null)["data"]["keys"][0];
    // Their order depends on a feature of serde_json that only the programs turn on.
    let mut fields: Vec<_> = held.as_object().unwrap().keys().collect();
    fields.sort();
    assert_eq!(fields, ["env", "expiresAt", "org", "slug", "ttlLeftMs"]);
}

#[test]
fn a_bad_request_gets_an_error_that_quotes_nothing() {
    for request in [
        "hunter2",
        "{\"command\":\"hunter2\"}",
        "{\"command\":\"UNLOCK\",\"payload\":{\"keys\":\"hunter2\"}}",
        "{\"command\":\"GET\"}",
    ] {
        let reply = Table::default().answer(request.as_bytes(), Clock::now()).0;
        let reply = str::from_utf8(reply.expose()).unwrap();
        assert!(
            reply.starts_with("{\"success\":false,\"error\":") && !reply.contains("hunter2"),
            "{reply}"
        );
    }
}
