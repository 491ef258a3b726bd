//! minisketch, told d, in the smallest field that holds a key.

use minisketch_rs::Minisketch;
use peers::{timed, Costs, Task};

const BITS: u32 = 54;
const IMPLEMENTATIONS: [&str; 3] = ["generic", "CLMUL", "CLMUL with a trinomial"];

fn sketch(keys: &[u64], implementation: u32, capacity: usize) -> Option<Minisketch> {
    let mut sketch = Minisketch::try_new(BITS, implementation, capacity).ok()?;
    keys.iter().for_each(|&key| sketch.add(key));
    Some(sketch)
}

fn fastest_implementation() -> u32 {
    let keys: Vec<u64> = (1..=2000).collect();
    let trials = (0..=Minisketch::implementation_max()).cycle().take(15);
    let timings = trials.filter_map(|implementation| {
        let (made, seconds) = timed(|| sketch(&keys, implementation, 128));
        made.map(|_| (seconds, implementation))
    });
    timings.min_by(|x, y| x.0.total_cmp(&y.0)).unwrap().1
}

fn main() {
    let task = Task::from_args();
    let implementation = fastest_implementation();
    let of = |keys| sketch(keys, implementation, task.difference).unwrap();
    let ((mut a, b), encode) = timed(|| (of(&task.a), of(&task.b)));
    let mut found = vec![0; task.difference];
    let (count, decode) = timed(|| {
        a.merge(&b).unwrap();
        a.decode(&mut found).unwrap()
    });
    let mode = format!("told d, {BITS} bits, {}", IMPLEMENTATIONS[implementation as usize]);
    task.report(&found[..count], Costs { encode, decode, bytes: b.serialized_size(), mode });
}
