//! What hosts and hubs send. Nothing in a record adds a line, or a pattern, to anyone's files.

#![no_main]

use challenge::Binding;
use fleet::protocol::{Reply, Request};

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    if let Ok(request) = serde_json::from_slice::<Request>(body) {
        assert_eq!(
            serde_json::from_slice::<Request>(&serde_json::to_vec(&request).unwrap()).unwrap(),
            request
        );
        if let Request::Publish(publication) | Request::Join { publication, .. } = request {
            _ = publication.verify(&Binding([0; 32]));
        }
    }
    let Ok(Reply::Page(page)) = serde_json::from_slice(body) else {
        return;
    };
    for record in page.records {
        assert_eq!(
            record.authorized_keys().lines().count(),
            record.admitted().len()
        );
        let address = record
            .address
            .map(|address| address.to_string())
            .unwrap_or_default();
        assert!(
            address
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"[]:._-".contains(&byte))
        );
    }
});
