//! An edit declares exactly what was asked, or is refused.
#![no_main]

use rack::Env;
use rack::repo::{Edit, File, apply};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let (path, name) = ("keyrack.yml".as_ref(), "A".parse().unwrap());
    let Ok(file) = File::parse(text, path) else {
        return;
    };
    assert!(file.keys().iter().all(|key| key.section != Env::Sudo));
    assert_eq!(apply(text, path, &[]).unwrap(), text);
    let count = |file: &File, wanted| {
        file.keys()
            .iter()
            .filter(|key| (key.section == Env::Prod && key.name == name) == wanted)
            .count()
    };
    for (edit, listed) in [(Edit::Add as fn(_, _) -> _, true), (Edit::Remove, false)] {
        let Ok(edited) = apply(text, path, &[edit(Env::Prod, name.clone())]) else {
            continue;
        };
        let edited = File::parse(&edited, path).unwrap();
        assert_eq!(count(&edited, true) > 0, listed);
        assert_eq!(count(&edited, false) > 0, count(&file, false) > 0);
    }
});
