//! At most one deadline for each key.

use std::{borrow::Borrow, collections::BTreeSet, hash::Hash};

use foldhash::HashMap;

use crate::Time;

#[derive(Debug)]
pub(crate) struct Timers<K> {
    by_key: HashMap<K, Time>,
    by_time: BTreeSet<(Time, K)>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self {
            by_key: HashMap::default(),
            by_time: BTreeSet::new(),
        }
    }
}

impl<K: Clone + Hash + Ord> Timers<K> {
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Time>
    where
        K: Borrow<Q>,
    {
        self.by_key.get(key).copied()
    }

    /// Moves the key's deadline, or with `None` removes it.
    pub fn set(&mut self, key: K, time: Option<Time>) {
        let previous = match time {
            Some(time) => self.by_key.insert(key.clone(), time),
            None => self.by_key.remove(&key),
        };
        if previous == time {
            return;
        }
        if let Some(previous) = previous {
            self.by_time.remove(&(previous, key.clone()));
        }
        if let Some(time) = time {
            self.by_time.insert((time, key));
        }
    }

    pub fn len(&self) -> usize {
        self.by_key.len()
    }

    pub fn next(&self) -> Option<Time> {
        self.by_time.first().map(|(time, _)| *time)
    }

    /// Takes the earliest key whose deadline has come.
    pub fn pop_due(&mut self, now: Time) -> Option<K> {
        self.next().filter(|time| *time <= now)?;
        let (_, key) = self.by_time.pop_first()?;
        self.by_key.remove(&key);
        Some(key)
    }
}
