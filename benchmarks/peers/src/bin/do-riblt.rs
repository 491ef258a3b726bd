//! A Rateless IBLT that is told nothing, and streams cells until they decode.

use do_riblt::{Decoder, Encoder, Peeled, Symbol};
use peers::{timed, Costs, Task};

/// On the wire: a 54-bit sum and a 64-bit checksum.
const CELL_BYTES: usize = 15;

struct Key(u64);

impl Symbol<8> for Key {
    fn to_bytes(&self) -> [u8; 8] {
        self.0.to_le_bytes()
    }

    fn from_bytes(bytes: &[u8; 8]) -> Self {
        Self(u64::from_le_bytes(*bytes))
    }
}

fn main() {
    let task = Task::from_args();
    let [a, b] = [&task.a, &task.b].map(|keys| keys.iter().copied().map(Key));
    let ((mut encoder, mut decoder), encode) = timed(|| (Encoder::new(a), Decoder::new(b)));
    let (mut found, mut bytes) = (Vec::new(), 0);
    let ((), decode) = timed(|| {
        // The decoder says that it is done one cell late, so that cell is not counted.
        while let (false, peeled) = decoder.next_symbol(encoder.next_symbol()) {
            bytes += CELL_BYTES;
            for Peeled::MissingLocal(key) | Peeled::MissingRemote(key) in peeled {
                found.push(key.0);
            }
        }
    });
    let mode = format!("streaming, {CELL_BYTES} bytes a cell");
    task.report(&found, Costs { encode, decode, bytes, mode });
}
