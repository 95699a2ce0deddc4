//! Runs both sides of a handshake, with each message passing through its wire form.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use challenge::client::{self, Answer};
use challenge::{Binding, Identity, Message, MessageError, server};
use keymat::{KeySpec, Presence, PrivateKey};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let host = Identity::new(PrivateKey::generate(KeySpec::Ed25519)?);
    let user = Identity::new(PrivateKey::generate(KeySpec::Ed25519)?);
    // In a real program, each end derives this from its own connection.
    let binding = Binding([7; 32]);

    // The server proves its host key.
    let (opened, open) = client::open(binding, &[]);
    let (challenged, proof) = server::challenge(binding, &[host], carry(&open)?)?;
    let proven = opened.receive(carry(&proof)?)?;
    println!("the host holds {}", proven.credential().key().fingerprint());

    // The client proves the user's key.
    let ready = proven.trust();
    let (responded, response) = ready.respond(&user).map_err(|unsigned| unsigned.error)?;
    let attempt = challenged.receive(carry(&response)?, |presented| {
        if presented == user.credential() {
            Ok(((), Presence::TOUCH))
        } else {
            Err("not listed")
        }
    })?;

    match responded.receive(carry(&attempt.reply())?)? {
        Answer::Accepted => println!("the user is in"),
        Answer::Refused(_) => return Err("the user was refused".into()),
    }
    Ok(())
}

/// Stands in for the network: encodes a frame, and decodes what follows its length.
fn carry(message: &Message) -> Result<Message, MessageError> {
    Message::from_body(&message.to_frame()?[4..])
}
