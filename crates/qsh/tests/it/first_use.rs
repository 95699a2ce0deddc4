//! Saving the key of a host that is not on file.

use std::sync::Arc;

use qsh::client::ConnectError;
use qsh::transport::Limits;
use testkit::{Key, assert_has};

use crate::{World, run};

#[tokio::test]
async fn a_new_host_is_refused_if_its_saved_line_has_no_effect() {
    let world = World::start(Limits::default());
    world.home.write(".ssh/known_hosts", "");

    let mut config = world.config(world.address);
    config.accept_unknown_host = true;

    // This notice comes after the files were read, and before the key is saved.
    let second_file = world.home.join(".ssh/known_hosts2");
    config.notify = Arc::new(move |_, text| {
        if text.to_string().starts_with("connected to") {
            std::fs::write(&second_file, format!("@revoked * {}", Key::new(1))).unwrap();
        }
    });

    let error = run(config, "true").await.unwrap_err();
    assert!(matches!(error, ConnectError::SavedInVain(..)), "{error}");
    assert_has(error, "known_hosts2:1");
}
