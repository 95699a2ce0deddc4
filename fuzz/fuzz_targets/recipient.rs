//! A recipient or an enrolment reads back as it is written, and a recipient can be sealed to.
#![no_main]

use std::sync::Arc;

use vault::{Enrolment, Header, Kind, Recipient, Sealer, Silent, Ui};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    _ = Header::read(bytes);
    let Ok(text) = str::from_utf8(bytes) else {
        return;
    };
    if let Ok(enrolment) = text.parse::<Enrolment>() {
        assert_eq!(
            enrolment.to_string().parse::<Enrolment>().unwrap(),
            enrolment
        );
    }
    let Ok(recipient) = text.parse::<Recipient>() else {
        return;
    };
    assert_eq!(recipient.to_string().parse(), Ok(recipient.clone()));
    if !matches!(recipient.kind(), Kind::Plugin(_)) {
        let (set, ui): (_, Arc<dyn Ui>) = ([recipient], Arc::new(Silent));
        let sealed = Sealer::new(&set, &ui).unwrap().seal(b"value").unwrap();
        assert!(!Header::read(&sealed).unwrap().lacks_any(&set));
    }
});
