//! The claims of one group in a line, in order, with running totals.
//!
//! A wait depends on all that is claimed ahead of it. Adding that up for each decision would make a
//! long queue quadratic, so the claims are cut into blocks whose totals are kept.

use std::{collections::BTreeMap, ops::RangeBounds};

use crate::Amount;

/// A block that grows to twice this many claims is cut in two.
const BLOCK: usize = 64;

#[derive(Debug)]
pub(super) struct Claims<K, V> {
    all: BTreeMap<K, (V, Amount)>,
    /// Each block goes by the least key that it may hold, and ends where the next begins. The first
    /// goes by `None`.
    blocks: BTreeMap<Option<K>, Block>,
}

#[derive(Debug, Default)]
struct Block {
    count: usize,
    total: Amount,
}

impl<K, V> Default for Claims<K, V> {
    fn default() -> Self {
        Self {
            all: BTreeMap::new(),
            blocks: BTreeMap::new(),
        }
    }
}

impl<K: Ord + Copy, V> Claims<K, V> {
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn get(&self, key: K) -> Option<&V> {
        self.all.get(&key).map(|(value, _)| value)
    }

    pub fn range(&self, keys: impl RangeBounds<K>) -> impl Iterator<Item = (K, &V)> {
        self.all.range(keys).map(|(key, (value, _))| (*key, value))
    }

    pub fn first(&self) -> Option<&V> {
        self.all.values().next().map(|(value, _)| value)
    }

    pub fn total(&self) -> Amount {
        self.blocks.values().map(|block| block.total).sum()
    }

    pub fn total_before(&self, key: K) -> Amount {
        let start = self.block_of(key);
        let whole_blocks = self.blocks.range(..start).map(|(_, block)| block.total);
        let in_block = self.all.range(..key).rev();
        let in_block = in_block.take_while(|(other, _)| Some(**other) >= start);
        whole_blocks
            .chain(in_block.map(|(_, (_, cost))| *cost))
            .sum()
    }

    pub fn insert(&mut self, key: K, value: V, cost: Amount) {
        self.remove(key);
        self.all.insert(key, (value, cost));
        let start = self.block_of(key);
        let block = self.blocks.entry(start).or_default();
        (block.count, block.total) = (block.count + 1, block.total + cost);
        if block.count < 2 * BLOCK {
            return;
        }
        let claims = start.map_or(self.all.range(..), |start| self.all.range(start..));
        let mut second_half = claims.skip(BLOCK).take(BLOCK).peekable();
        let middle = second_half.peek().map(|(key, _)| **key);
        let total = second_half.map(|(_, (_, cost))| *cost).sum();
        (block.count, block.total) = (BLOCK, block.total - total);
        let count = BLOCK;
        self.blocks.insert(middle, Block { count, total });
    }

    pub fn remove(&mut self, key: K) -> Option<V> {
        let (value, cost) = self.all.remove(&key)?;
        let start = self.block_of(key);
        let block = self.blocks.get_mut(&start)?;
        (block.count, block.total) = (block.count - 1, block.total - cost);
        if block.count == 0 {
            self.blocks.remove(&start);
        }
        Some(value)
    }

    fn block_of(&self, key: K) -> Option<K> {
        *self.blocks.range(..=Some(key)).next_back()?.0
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_totals_are_those_of_adding_up_every_claim() {
        let mut rng = rand_pcg::Pcg64::seed_from_u64(1);
        let (mut claims, mut plain) = (Claims::default(), BTreeMap::new());
        for step in 0..8000 {
            let key: u32 = rng.random_range(0..800);
            // It fills, empties and fills again.
            if rng.random_bool(if step / 2000 % 2 == 0 { 0.9 } else { 0.02 }) {
                let cost = Amount::from_f64(rng.random_range(1..100).into());
                claims.insert(key, (), cost);
                plain.insert(key, cost);
            } else {
                assert_eq!(claims.remove(key).is_some(), plain.remove(&key).is_some());
            }
            let key = rng.random_range(0..800);
            let before: Amount = plain.range(..key).map(|(_, cost)| *cost).sum();
            assert_eq!(claims.total_before(key), before);
        }
        assert_eq!(claims.total(), plain.into_values().sum());
    }
}
