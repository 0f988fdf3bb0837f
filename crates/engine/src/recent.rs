//! A map that forgets.

use std::hash::Hash;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{Span, Time};

/// Keeps each entry for at least a given time, or until a given number of others have followed.
///
/// It drops a whole generation at a time, which costs far less than an expiry queue.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recent<K: Eq + Hash, V> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
    young_since: Time,
}

impl<K: Eq + Hash, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self {
            young: HashMap::default(),
            old: HashMap::default(),
            young_since: Time::default(),
        }
    }
}

impl<K: Eq + Hash, V> Recent<K, V> {
    pub fn insert(&mut self, key: K, value: V, (age, count): (Span, usize), now: Time) {
        if self.young.len() >= count || now - self.young_since >= age {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.young_since = now;
        }
        self.young.insert(key, value);
    }

    pub fn is_empty(&self) -> bool {
        self.young.is_empty() && self.old.is_empty()
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.young.get(key).or_else(|| self.old.get(key))
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let old = self.old.remove(key);
        self.young.remove(key).or(old)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_promised_count_and_at_most_twice_that() {
        let mut recent = Recent::default();
        for key in 0..95 {
            recent.insert(key, (), (Span::HOUR, 10), Time::default());
        }
        assert!((85..95).all(|key| recent.get(&key).is_some()));
        assert!((0..75).all(|key| recent.get(&key).is_none()));
    }
}
