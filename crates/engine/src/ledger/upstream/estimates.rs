//! What described calls have really used, for each identity and model.

use forepace_proto::{CallEstimate, CallUsage};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Span, Time, limits::LEARNED_MEMORY, recent::Recent};

/// An average follows about this many of the latest calls.
pub(super) const CALLS_AVERAGED: u32 = 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimates(Recent<u64, Learned>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Learned {
    /// Tokens, or the points of a GraphQL query.
    pub output: Average,
    pub seconds: Average,
    /// The prompts as they were described, and how much larger they turned out.
    pub prompt: Average,
    pub prompt_error: Average,
    /// The part of what was marked for the cache that was read from it.
    pub cache_hits: Average,
    /// The part of a prompt with no such marks that was read from the cache all the same.
    #[serde(default)]
    pub unmarked_hits: Average,
}

/// An exponentially weighted mean and variance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Average {
    count: u32,
    mean: f64,
    variance: f64,
}

impl Average {
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then_some(self.mean)
    }

    pub fn deviation(&self) -> f64 {
        self.variance.sqrt()
    }

    /// One standard deviation below the mean, which is taken to be `at_first` until there is one.
    pub fn low(&self, at_first: f64) -> f64 {
        (self.mean().unwrap_or(at_first) - self.deviation()).max(0.0)
    }

    fn add(&mut self, value: f64) {
        self.count = (self.count + 1).min(CALLS_AVERAGED);
        let (weight, change) = (f64::from(self.count).recip(), value - self.mean);
        self.mean += weight * change;
        self.variance = (1.0 - weight) * (self.variance + weight * change * change);
    }
}

impl Estimates {
    /// The identity's own figures, or else those of everybody who has called the model.
    pub fn get(&self, identity: &str, call: &CallEstimate) -> Learned {
        let mut found = [identity, ""].into_iter();
        let found = found.find_map(|identity| self.0.get(&key(identity, call)));
        found.copied().unwrap_or_default()
    }

    pub fn learn(
        &mut self,
        identity: &str,
        call: &CallEstimate,
        usage: &CallUsage,
        took: Option<Span>,
        now: Time,
    ) {
        for key in [identity, ""].map(|identity| key(identity, call)) {
            let mut learned = self.0.remove(&key).unwrap_or_default();
            learned.add(call, usage, took);
            self.0.insert(key, learned, LEARNED_MEMORY, now);
        }
    }
}

impl Learned {
    fn add(&mut self, call: &CallEstimate, usage: &CallUsage, took: Option<Span>) {
        if let Some(output) = usage.output_tokens.or(usage.points) {
            self.output.add(output);
            took.into_iter()
                .for_each(|took| self.seconds.add(took.as_seconds()));
        }
        let Some(input) = usage.input_tokens else {
            return;
        };
        let cached = usage.cached_input_tokens();
        let whole = input + cached + usage.cache_write_tokens();
        // The first call fills the cache for the others, so its miss says nothing of them.
        let fills_cache = self.prompt.mean().is_none() && usage.cache_write_tokens() > 0.0;
        let marked = call.cacheable_tokens / call.prompt_tokens.max(call.cacheable_tokens).max(1.0);
        match (whole > 0.0 && !fills_cache, marked > 0.0) {
            (true, true) => self.cache_hits.add((cached / whole / marked).min(1.0)),
            (true, false) => self.unmarked_hits.add(cached / whole),
            (false, _) => {}
        }
        self.prompt.add(call.prompt_tokens);
        self.prompt_error.add(whole - call.prompt_tokens);
    }
}

fn key(identity: &str, call: &CallEstimate) -> u64 {
    let parts = [identity, &call.provider_id, &call.model].into_iter();
    parts.fold(0, |seed, part| xxh3_64_with_seed(part.as_bytes(), seed))
}
