//! Fuzzes age headers, recipients and enrolments.
//!
//! A recipient or an enrolment reads back as it is written, and a value that is sealed to a
//! recipient has that recipient in its header.

#![no_main]

use std::sync::Arc;

use vault::{Enrolment, Header, Kind, Recipient, Sealer, Silent, Ui};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // This may fail, as long as it does not panic.
    let _ = Header::read(bytes);

    let Ok(text) = str::from_utf8(bytes) else {
        return;
    };

    if let Ok(enrolment) = text.parse::<Enrolment>() {
        let read_back: Enrolment = enrolment.to_string().parse().unwrap();
        assert_eq!(read_back, enrolment);
    }

    if let Ok(recipient) = text.parse::<Recipient>() {
        assert_eq!(recipient.to_string().parse(), Ok(recipient.clone()));

        // Sealing to a plugin would start a program.
        if !matches!(recipient.kind(), Kind::Plugin(_)) {
            assert_can_seal_to(recipient);
        }
    }
});

fn assert_can_seal_to(recipient: Recipient) {
    let recipients = [recipient];
    let ui: Arc<dyn Ui> = Arc::new(Silent);

    let sealer = Sealer::new(&recipients, &ui).unwrap();
    let sealed = sealer.seal(b"value").unwrap();
    assert!(!Header::read(&sealed).unwrap().lacks_any(&recipients));
}
