use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crate::{Home, Key, string};

/// An agent in this process that records what it is asked. It stops on drop.
#[derive(Debug)]
pub struct MockAgent {
    socket: PathBuf,
    requests: Arc<Mutex<Vec<Vec<u8>>>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    _folder: Home,
}

impl MockAgent {
    /// An agent that lists `keys` in order and signs with them.
    pub fn holding(keys: &[Key]) -> Self {
        Self::listing(
            keys.iter()
                .map(|key| (key.blob(), Some(key.clone())))
                .collect(),
        )
    }

    /// An agent that lists each blob, and signs for it with its key or else refuses.
    pub fn listing(identities: Vec<(Vec<u8>, Option<Key>)>) -> Self {
        Self::answering(move |request| {
            if request == [11] {
                let count = u32::try_from(identities.len()).unwrap().to_be_bytes();
                let list = identities
                    .iter()
                    .flat_map(|(blob, _)| [string(blob), string(b"caf\xe9")].concat());
                return [12].into_iter().chain(count).chain(list).collect();
            }
            let signature = identities.iter().find_map(|(blob, key)| {
                let rest = request[1..].strip_prefix(&*string(blob))?;
                Some(key.as_ref()?.sign(&rest[4..rest.len() - 4]))
            });
            signature.map_or(vec![5], |signature| [vec![14], string(signature)].concat())
        })
    }

    /// An agent that answers each request's body with the body that `answer` gives.
    pub fn answering(answer: impl Fn(&[u8]) -> Vec<u8> + Send + 'static) -> Self {
        let folder = Home::new();
        let socket = folder.join("agent");
        let listener = UnixListener::bind(&socket).unwrap();
        let (requests, stop) = (
            Arc::<Mutex<Vec<_>>>::default(),
            Arc::<AtomicBool>::default(),
        );
        let (seen, stopped) = (requests.clone(), stop.clone());
        let thread = thread::spawn(move || {
            for mut stream in listener
                .incoming()
                .flatten()
                .take_while(|_| !stopped.load(Ordering::SeqCst))
            {
                let mut length = [0; 4];
                while stream.read_exact(&mut length).is_ok() {
                    let mut request = vec![0; u32::from_be_bytes(length) as usize];
                    stream.read_exact(&mut request).unwrap();
                    seen.lock().unwrap().push(request.clone());
                    _ = stream.write_all(&string(answer(&request)));
                }
            }
        });
        Self {
            socket,
            requests,
            stop,
            thread: Some(thread),
            _folder: folder,
        }
    }

    /// The value for `SSH_AUTH_SOCK`.
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// The body of every request so far.
    pub fn requests(&self) -> Vec<Vec<u8>> {
        self.requests.lock().unwrap().clone()
    }

    /// How many signatures were asked for.
    pub fn signings(&self) -> usize {
        self.requests()
            .iter()
            .filter(|request| request[0] == 13)
            .count()
    }
}

impl Drop for MockAgent {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::SeqCst);
        _ = UnixStream::connect(&self.socket);
        _ = self.thread.take().map(JoinHandle::join);
    }
}
