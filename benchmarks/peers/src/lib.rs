//! What every peer shares. A peer is run as `PEER A B D FOUND`: A and B are files of 64-bit keys
//! that differ in D of them. It writes the keys that it finds to FOUND, and its costs as JSON.

use std::{env, fs};

pub struct Task {
    pub a: Vec<u64>,
    pub b: Vec<u64>,
    pub difference: usize,
    found_path: String,
}

pub struct Costs {
    pub encode: f64,
    pub decode: f64,
    pub bytes: usize,
    pub mode: String,
}

impl Task {
    pub fn from_args() -> Self {
        let args: Vec<String> = env::args().skip(1).collect();
        let [a, b, difference, found_path] = &args[..] else {
            panic!("expected A B D FOUND");
        };
        Self {
            a: read_keys(a),
            b: read_keys(b),
            difference: difference.parse().expect("D must be a number"),
            found_path: found_path.clone(),
        }
    }

    pub fn report(&self, found: &[u64], costs: Costs) {
        let data: Vec<u8> = found.iter().flat_map(|key| key.to_le_bytes()).collect();
        fs::write(&self.found_path, data).expect("cannot write the keys");
        println!(
            r#"{{"encode": {}, "decode": {}, "bytes": {}, "mode": "{}"}}"#,
            costs.encode, costs.decode, costs.bytes, costs.mode
        );
    }
}

/// The result of `work`, and the CPU seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = cpu_seconds();
    let result = std::hint::black_box(work());
    (result, cpu_seconds() - start)
}

/// A cheap hash, which is enough for keys that are already random.
pub fn mix(key: u64) -> u64 {
    let product = u128::from(key) * 0x9E37_79B9_7F4A_7C15;
    (product >> 64) as u64 ^ product as u64
}

fn cpu_seconds() -> f64 {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `now` is a valid timespec for the call to fill.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut now) };
    now.tv_sec as f64 + now.tv_nsec as f64 / 1e9
}

fn read_keys(path: &str) -> Vec<u64> {
    let data = fs::read(path).expect("cannot read the keys");
    let words = data.chunks_exact(8);
    words.map(|word| u64::from_le_bytes(word.try_into().unwrap())).collect()
}
