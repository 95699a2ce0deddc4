//! Fuzzes the messages between hosts and hubs.
//!
//! A request reads back as it is written, and nothing in a host's record can add a line or a
//! pattern to the files of other hosts.

#![no_main]

use challenge::Binding;
use fleet::Record;
use fleet::protocol::{Reply, Request};

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    if let Ok(request) = serde_json::from_slice(body) {
        check_request(request);
    }
    if let Ok(Reply::Page(page)) = serde_json::from_slice(body) {
        for record in &page.records {
            check_record(record);
        }
    }
});

fn check_request(request: Request) {
    let written = serde_json::to_vec(&request).unwrap();
    let read_back: Request = serde_json::from_slice(&written).unwrap();
    assert_eq!(read_back, request);

    if let Request::Publish(publication) | Request::Join { publication, .. } = request {
        // This may fail, as long as it does not panic.
        let _ = publication.verify(&Binding([0; 32]));
    }
}

fn check_record(record: &Record) {
    let lines = record.authorized_keys().lines().count();
    assert_eq!(lines, record.admitted().len());

    if let Some(address) = &record.address {
        for byte in address.to_string().bytes() {
            assert!(byte.is_ascii_alphanumeric() || b"[]:._-".contains(&byte));
        }
    }
}
