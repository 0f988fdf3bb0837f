//! What a seed decides before the run starts.

use forepace_engine::Span;
use forepace_proto::Urgency;
use rand::{RngExt, seq::IndexedRandom};
use rand_pcg::Pcg64;

use crate::provider::{Dialect, Kind, Provider};

pub const WINDOW: f64 = 60.0;
pub const FORECAST_INTERVAL: Span = Span::seconds(3);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Manner {
    /// Lets the daemon hold the call.
    Queues,
    /// Offers no wait, and comes back when it is told to.
    ComesBack,
    /// Offers no wait, and drops the call if it is throttled.
    GivesUp,
}

#[derive(Debug)]
pub struct Agent {
    pub identity: String,
    pub urgency: Urgency,
    pub manner: Manner,
    pub workers: usize,
    pub starts_after: f64,
    /// The mean pause of a worker between calls.
    pub pause: f64,
    /// The largest estimate, as a part of the token limit.
    pub size: f64,
    /// Real costs are up to this many times larger or smaller than their estimates.
    pub error: f64,
    pub longest_call: f64,
}

pub fn provider(seed: u64, rng: &mut Pcg64) -> Provider {
    let mut kind = || {
        *[Kind::Fixed, Kind::Rolling, Kind::Bucket]
            .choose(rng)
            .unwrap()
    };
    let (dialect, kinds) = match seed % 4 {
        0 => (Dialect::OpenAi, [Kind::Bucket; 2]),
        1 => (Dialect::GitHub, [Kind::Fixed; 2]),
        _ => (Dialect::Silent, [kind(), kind()]),
    };
    let requests = match dialect {
        Dialect::GitHub => 150.0,
        _ => *[40.0, 400.0].choose(rng).unwrap(),
    };
    Provider::new(dialect, kinds, [requests, 100_000.0])
}

/// One batch that wants more than there is, and up to three other agents.
pub fn agents(rng: &mut Pcg64) -> Vec<Agent> {
    use Urgency::{Background, Critical, High, Normal};
    let count = rng.random_range(1..=4);
    let agent = |index: usize| {
        let is_batch = index == 0 || rng.random_bool(0.25);
        let (urgencies, manners): (&[_], &[_]) = match is_batch {
            true => (&[Background, Normal], &[Manner::Queues, Manner::ComesBack]),
            false => (
                &[Normal, High, High, Critical],
                &[Manner::Queues, Manner::ComesBack, Manner::GivesUp],
            ),
        };
        let sizes: &[f64] = if is_batch {
            &[0.01, 0.05]
        } else {
            &[0.01, 0.1, 0.4]
        };
        Agent {
            identity: format!("agent-{index}"),
            urgency: *urgencies.choose(rng).unwrap(),
            manner: *manners.choose(rng).unwrap(),
            workers: if is_batch {
                rng.random_range(4..=24)
            } else {
                1
            },
            starts_after: index as f64 * rng.random_range(0.0..WINDOW),
            pause: if is_batch {
                0.01
            } else {
                rng.random_range(2.0..WINDOW)
            },
            size: *sizes.choose(rng).unwrap(),
            error: *[1.0, 1.0, 1.5, 4.0].choose(rng).unwrap(),
            longest_call: *[0.2, 0.2, 3.0, 15.0, 120.0].choose(rng).unwrap(),
        }
    };
    (0..count).map(agent).collect()
}
