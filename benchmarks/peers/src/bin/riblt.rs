//! A Rateless IBLT at its fastest: told the least length that decodes, and encoded in one pass.
//!
//! The crate maps keys to cells. The cells and the peeling are here, because the
//! crate's cells allocate at every update and its decoder scans them all for every key.

use peers::{mix, timed, Costs, Task};
use riblt::{RandomMapping, Symbol};
use std::collections::HashSet;

/// On the wire: a 54-bit sum, a 64-bit checksum and about a byte of count.
const CELL_BYTES: usize = 16;

#[derive(Clone, Debug)]
struct Key(u64);

impl Symbol for Key {
    const BYTE_ARRAY_LENGTH: usize = 8;

    fn encode_to_bytes(&self) -> Vec<u8> {
        self.0.to_le_bytes().to_vec()
    }

    fn decode_from_bytes(bytes: &Vec<u8>) -> Self {
        Self(u64::from_le_bytes(bytes[..].try_into().unwrap()))
    }

    fn hash_(&self) -> u64 {
        mix(self.0)
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Cell {
    sum: u64,
    check: u64,
    count: i64,
}

impl Cell {
    fn of(key: u64) -> Self {
        Self { sum: key, check: mix(key), count: 1 }
    }

    fn add(&mut self, other: Cell, sign: i64) {
        self.sum ^= other.sum;
        self.check ^= other.check;
        self.count += sign * other.count;
    }
}

fn places(key: u64, length: usize) -> impl Iterator<Item = usize> {
    RandomMapping::new(&Key(key)).take_while(move |&place| place < length)
}

fn encode(keys: &[u64], length: usize) -> Vec<Cell> {
    let mut cells = vec![Cell::default(); length];
    for &key in keys {
        places(key, length).for_each(|place| cells[place].add(Cell::of(key), 1));
    }
    cells
}

fn peel(mut cells: Vec<Cell>) -> Option<Vec<u64>> {
    let (mut found, mut waiting) = (Vec::new(), Vec::from_iter(0..cells.len()));
    while let Some(next) = waiting.pop() {
        let cell = cells[next];
        if cell.count.abs() == 1 && cell.check == mix(cell.sum) {
            found.push(cell.sum);
            for place in places(cell.sum, cells.len()) {
                cells[place].add(cell, -1);
                if cells[place].count.abs() == 1 {
                    waiting.push(place);
                }
            }
        }
    }
    (cells[0] == Cell::default()).then_some(found)
}

/// Where a stream of cells would have stopped. Shared keys cancel, so they play no part.
fn least_length(task: &Task) -> usize {
    let [a, b] = [&task.a, &task.b].map(|keys| HashSet::<u64>::from_iter(keys.iter().copied()));
    let differing = Vec::from_iter(a.symmetric_difference(&b).copied());
    let lengths = Vec::from_iter(1..2 * differing.len() + 200);
    lengths[lengths.partition_point(|&length| peel(encode(&differing, length)).is_none())]
}

fn main() {
    let task = Task::from_args();
    let length = least_length(&task);
    let ((mut a, b), encode) = timed(|| (encode(&task.a, length), encode(&task.b, length)));
    let (found, decode) = timed(|| {
        a.iter_mut().zip(b).for_each(|(ours, theirs)| ours.add(theirs, -1));
        peel(a).unwrap()
    });
    let mode = format!("told the least length that decodes, {CELL_BYTES} bytes a cell");
    task.report(&found, Costs { encode, decode, bytes: length * CELL_BYTES, mode });
}
