//! negentropy, with no timestamps and no limit on a frame's size.

use negentropy::{Id, Negentropy, NegentropyStorageVector};
use peers::{mix, timed, Costs, Task};

/// The protocol's 32-byte id. The key is its last word, so that its first bytes are random.
fn id_of(key: u64) -> Id {
    let words = [mix(key), mix(!key), mix(key.rotate_left(32)), key];
    Id::from_slice(&words.map(u64::to_le_bytes).concat()).unwrap()
}

fn key_of(id: &Id) -> u64 {
    u64::from_le_bytes(id.as_bytes()[24..].try_into().unwrap())
}

fn storage(ids: &[Id]) -> NegentropyStorageVector {
    let mut storage = NegentropyStorageVector::with_capacity(ids.len());
    ids.iter().for_each(|&id| storage.insert(0, id).unwrap());
    storage.seal().unwrap();
    storage
}

fn main() {
    let task = Task::from_args();
    let [a, b] = [&task.a, &task.b].map(|keys| keys.iter().copied().map(id_of).collect::<Vec<_>>());
    let ((a, b), encode) = timed(|| (storage(&a), storage(&b)));
    let (mut have, mut need, mut bytes) = (Vec::new(), Vec::new(), 0);
    let ((), decode) = timed(|| {
        let mut client = Negentropy::borrowed(&a, 0).unwrap();
        let mut server = Negentropy::borrowed(&b, 0).unwrap();
        let mut next = Some(client.initiate().unwrap());
        while let Some(query) = next {
            let reply = server.reconcile(&query).unwrap();
            bytes += query.len() + reply.len();
            next = client.reconcile_with_ids(&reply, &mut have, &mut need).unwrap();
        }
    });
    let found: Vec<u64> = have.iter().chain(&need).map(key_of).collect();
    let mode = "32-byte ids, no timestamps, no frame limit".into();
    task.report(&found, Costs { encode, decode, bytes, mode });
}
