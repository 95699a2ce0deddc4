//! What a program that depends on this crate expects to write.

use std::error::Error;
use std::hash::Hash;
use std::io;
use std::panic::UnwindSafe;

use authkeys::{
    AuthorizedKeys, Decision, Denial, EditError, Obstacle, Options, Policy, Request, Revoked,
    TrustFiles,
};
use testkit::{Home, Key, assert_has};

use crate::{decide, expand, generate, parse};

#[test]
fn the_types_have_the_standard_traits() {
    fn is_error<T: Error + Send + Sync + 'static>() {}
    fn is_value<T: Clone + Default + Eq + Hash>() {}
    fn is_shareable<T: Send + Sync + UnwindSafe>() {}

    is_error::<Denial>();
    is_error::<Revoked>();
    is_error::<Obstacle>();
    is_value::<Options>();
    is_value::<Policy>();
    is_shareable::<TrustFiles>();
    is_shareable::<Request<'_>>();

    let Decision::Denied(denial) = decide(&parse("K2"), Policy::Strict, Key::new(1)) else {
        panic!("an unlisted key was not denied");
    };
    assert_has(denial.source().unwrap(), "no line lists");
}

#[test]
fn a_policy_is_parsed_from_its_name() {
    for policy in [Policy::Strict, Policy::OpenSsh] {
        assert_eq!(policy.to_string().parse(), Ok(policy));
    }
    assert_has("lax".parse::<Policy>().unwrap_err(), "strict or openssh");
}

#[test]
fn options_are_written_so_that_they_read_back() {
    let valid = generate::all_options().filter_map(|text| text.parse::<Options>().ok());

    let mut count = 0;
    for options in valid {
        assert_eq!(Options::parse(&options.to_bytes()).as_ref(), Ok(&options));
        count += 1;
    }
    assert!(count > 40);

    let options: Options = "principals=\"a,b\",command=\"\x1b\"".parse().unwrap();
    assert!(options.principals().unwrap().eq([b"a", b"b"]));
    assert!(!options.to_string().contains('\x1b'));
}

#[test]
fn an_edit_may_keep_state_and_fail_with_its_own_error() {
    let home = Home::new();
    let path = home.write("keys", expand("K1\n"));

    let mut count = 0;
    let counted = authkeys::edit(&path, |keys| {
        count = keys.entries().count();
        Ok::<_, EditError>(())
    });
    assert!(counted.is_ok());
    assert_eq!(count, 1);

    let failed = authkeys::try_edit(home.name("keys"), |keys| -> Result<(), Box<dyn Error>> {
        keys.remove_lines(&[1])?;
        Err(io::Error::other("changed my mind").into())
    });
    assert_has(failed.unwrap_err(), "changed my mind");
    assert_eq!(home.read("keys"), expand("K1\n"));
}

#[test]
fn a_missing_file_leads_to_its_io_error() {
    let error = AuthorizedKeys::open(Home::new().name("missing")).unwrap_err();

    let mut chain = std::iter::successors(error.source(), |&error| error.source());
    assert!(chain.any(|cause| cause.is::<io::Error>()));
}

#[test]
#[cfg(feature = "serde")]
fn options_policies_and_decisions_are_serialised() {
    use serde_json::{from_value, json, to_value};

    let text = json!(["openssh", "command=\"a\",no-pty"]);
    let settings: (Policy, Options) = from_value(text.clone()).unwrap();
    assert_eq!(to_value(settings).unwrap(), text);
    assert_has(
        from_value::<Options>(json!("future")).unwrap_err(),
        "unknown",
    );

    let keys = parse("no-pty K1\n@revoked K2");
    assert_eq!(
        to_value(decide(&keys, Policy::OpenSsh, Key::new(1))).unwrap(),
        json!({"verdict": "allowed", "file": "keys", "line": 1, "reason": null, "options": "no-pty"})
    );

    let revoked = to_value(decide(&keys, Policy::OpenSsh, Key::new(2))).unwrap();
    assert_eq!(revoked["reason"], "the key is revoked");
}
