//! A stand-in for ssh-agent that runs on a thread of the test.
//!
//! The messages are those of the SSH agent protocol (draft-miller-ssh-agent).

#[cfg_attr(unix, path = "socket.rs")]
#[cfg_attr(windows, path = "pipe.rs")]
mod listener;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use self::listener::Listener;
use crate::{Home, Key, string};

/// An agent in this process that records every request. It stops when it is dropped.
#[derive(Debug)]
pub struct MockAgent {
    socket: PathBuf,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    _folder: Home,
}

/// What the test and the agent's thread both use.
#[derive(Debug, Default)]
struct Shared {
    requests: Mutex<Vec<Vec<u8>>>,
    is_stopping: AtomicBool,
}

impl MockAgent {
    /// Starts an agent that lists `keys` in order and signs with them.
    pub fn holding(keys: &[Key]) -> Self {
        let identities = keys.iter().map(|key| (key.blob(), Some(key.clone())));
        Self::listing(identities.collect())
    }

    /// Starts an agent that lists each blob. It signs with the key beside it, or refuses if none.
    pub fn listing(identities: Vec<(Vec<u8>, Option<Key>)>) -> Self {
        let identities: Vec<_> = identities
            .into_iter()
            .map(|(blob, key)| Identity { blob, key })
            .collect();

        Self::answering(move |request| match request {
            [SSH_AGENTC_REQUEST_IDENTITIES] => identities_answer(&identities),
            _ => sign_response(&identities, &request[1..]),
        })
    }

    /// Starts an agent that replies with whatever `answer` returns for each request.
    ///
    /// Both the request and the reply are a message's body, without the length in front.
    pub fn answering(answer: impl Fn(&[u8]) -> Vec<u8> + Send + 'static) -> Self {
        let folder = Home::new();
        let socket = listener::address(&folder);
        let listener = Listener::bind(&socket);

        let shared = Arc::new(Shared::default());
        let thread = thread::spawn({
            let shared = Arc::clone(&shared);
            move || serve(listener, &shared, &answer)
        });

        Self {
            socket,
            shared,
            thread: Some(thread),
            _folder: folder,
        }
    }

    /// The value for `SSH_AUTH_SOCK`: a socket on Unix, and a named pipe on Windows.
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// The body of every request so far.
    pub fn requests(&self) -> Vec<Vec<u8>> {
        self.shared.requests.lock().unwrap().clone()
    }

    /// How many signatures have been requested so far.
    pub fn signings(&self) -> usize {
        self.requests()
            .iter()
            .filter(|request| request[0] == SSH_AGENTC_SIGN_REQUEST)
            .count()
    }
}

impl Drop for MockAgent {
    fn drop(&mut self) {
        self.shared.is_stopping.store(true, Ordering::SeqCst);

        // A connection wakes the thread from `accept`. These steps fail only if the thread has
        // panicked, and it has then printed its own message.
        let _connection = listener::connect(&self.socket);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// Serves one client at a time, until the agent is dropped.
fn serve(mut listener: Listener, shared: &Shared, answer: &impl Fn(&[u8]) -> Vec<u8>) {
    loop {
        // A client that gave up before it was accepted is no reason to stop.
        let Ok(mut stream) = listener.accept() else {
            continue;
        };
        if shared.is_stopping.load(Ordering::SeqCst) {
            return;
        }

        while let Some(request) = read_request(&mut stream) {
            shared.requests.lock().unwrap().push(request.clone());
            // A client may hang up without waiting for the reply.
            let _ = stream.write_all(&string(answer(&request)));
        }
    }
}

/// Reads the body of the next request, or returns `None` once the client has hung up.
fn read_request(stream: &mut impl Read) -> Option<Vec<u8>> {
    let mut length = [0; 4];
    stream.read_exact(&mut length).ok()?;

    let mut body = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut body).unwrap();
    Some(body)
}

struct Identity {
    blob: Vec<u8>,
    key: Option<Key>,
}

fn identities_answer(identities: &[Identity]) -> Vec<u8> {
    let count = u32::try_from(identities.len()).unwrap();

    let mut reply = vec![SSH_AGENT_IDENTITIES_ANSWER];
    reply.extend(count.to_be_bytes());
    for identity in identities {
        reply.extend(string(&identity.blob));
        reply.extend(string(COMMENT));
    }
    reply
}

/// Answers a sign request, whose `fields` are the key's blob, the data, and four bytes of flags.
fn sign_response(identities: &[Identity], fields: &[u8]) -> Vec<u8> {
    for identity in identities {
        if let Some(key) = &identity.key
            && let Some(data_and_flags) = fields.strip_prefix(string(&identity.blob).as_slice())
        {
            // The data has its length in front, and the flags behind.
            let data = &data_and_flags[4..data_and_flags.len() - 4];
            return [vec![SSH_AGENT_SIGN_RESPONSE], string(key.sign(data))].concat();
        }
    }
    vec![SSH_AGENT_FAILURE]
}

/// The comment on every key. It is not UTF-8, which clients must tolerate.
const COMMENT: &[u8] = b"caf\xe9";

const SSH_AGENT_FAILURE: u8 = 5;
const SSH_AGENTC_REQUEST_IDENTITIES: u8 = 11;
const SSH_AGENT_IDENTITIES_ANSWER: u8 = 12;
const SSH_AGENTC_SIGN_REQUEST: u8 = 13;
const SSH_AGENT_SIGN_RESPONSE: u8 = 14;
