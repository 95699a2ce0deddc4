//! The search for the server's host keys.

use std::cell::RefCell;

use keymat::private::Question;
use qsh::server::{HostKeyError, HostKeyKind, HostKeySearch};
use testkit::{Home, Key, assert_has, data};

/// The short names of the keys found, and the warnings.
fn find(
    home: &Home,
    change: impl FnOnce(&mut HostKeySearch),
) -> Result<(Vec<&'static str>, String), HostKeyError> {
    let mut search = HostKeySearch::new(home.path());
    search.system_folder = home.join("etc");
    change(&mut search);

    let warnings = RefCell::new(String::new());
    let prompt = |_: Question<'_>| Err(std::io::Error::other("no terminal"));
    let keys = search.load(&prompt, &|text| *warnings.borrow_mut() += &text.to_string())?;

    let names = keys
        .iter()
        .map(|key| key.credential().key().algorithm().short_name())
        .collect();
    Ok((names, warnings.take()))
}

#[test]
fn keys_are_found_in_the_designed_order() {
    let home = Home::new();
    assert!(
        matches!(find(&home, |_| {}), Err(HostKeyError::None(_, path)) if path.ends_with(".config/qsh/qsh_host_ed25519_key"))
    );

    let rsa = home.copy(".config/qsh/qsh_host_rsa_key", data("keys/rsa.openssh"));
    home.copy(".config/qsh/qsh_host_ecdsa_key", data("keys/ecdsa.openssh"));
    let ed25519 = home.write("etc/ssh_host_ed25519_key", Key::new(1).private_file());
    assert_eq!(find(&home, |_| {}).unwrap().0, ["ECDSA", "RSA", "ED25519"]);
    assert_eq!(
        find(&home, |search| search.kind = Some(HostKeyKind::Rsa))
            .unwrap()
            .0,
        ["RSA"]
    );
    assert_eq!(
        find(&home, |search| search.explicit = vec![rsa, ed25519])
            .unwrap()
            .0,
        ["ED25519", "RSA"]
    );
}

#[test]
fn a_bad_key_is_skipped_if_found_and_fatal_if_named() {
    let home = Home::new();
    let weak = home.copy(".config/qsh/qsh_host_rsa_key", data("keys/refused.rsa1024"));
    home.write("etc/ssh_host_ed25519_key", Key::new(1).private_file());

    let (keys, warnings) = find(&home, |_| {}).unwrap();
    assert_eq!(keys, ["ED25519"]);
    assert_has(warnings, "1024 bits");
    assert_has(
        find(&home, |search| search.explicit = vec![weak]).unwrap_err(),
        "1024 bits",
    );
}
