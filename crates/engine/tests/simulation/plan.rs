//! A random config, as the checkers understand it and as the engine is given it.

use forepace_engine::{CheckedSettings, Settings};
use rand::{RngExt, seq::IndexedRandom};
use rand_pcg::Pcg64;
use serde_json::{Value, json};

use crate::Fault;

pub const SECOND: i64 = 1_000_000;
pub const BUDGETS: usize = 3;
pub const POOLS: [(&str, Shape); 5] = [
    ("acme/fixed", Shape::Fixed),
    ("acme/aligned", Shape::Aligned),
    ("acme/rolling", Shape::Rolling),
    ("acme/bucket", Shape::Bucket),
    ("acme/slots", Shape::Slots),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Fixed,
    Aligned,
    Rolling,
    Bucket,
    Slots,
}

/// Whose calls count together against a limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Holder {
    Everyone,
    EachIdentity,
    EachTopScope,
}

#[derive(Clone, Debug)]
pub struct Limit {
    pub pool: &'static str,
    pub holder: Holder,
    pub shape: Shape,
    pub amount: f64,
    /// The most that it has ever been, which bounds how fast a bucket has refilled.
    pub peak: f64,
    pub window_micros: i64,
}

#[derive(Clone)]
pub struct Plan {
    /// The pools, and then the budgets.
    pub limits: Vec<Limit>,
    policy: Value,
    rules: Value,
}

impl Plan {
    pub fn new(random: &mut Pcg64) -> Self {
        let pools = POOLS.map(|(pool, shape)| (pool, Holder::Everyone, shape));
        let timed = [Shape::Aligned, Shape::Rolling, Shape::Bucket];
        let mut shape = || *timed.choose(random).unwrap();
        let budgets: [_; BUDGETS] = [
            ("acme/fixed", Holder::EachIdentity, shape()),
            ("acme/bucket", Holder::EachTopScope, shape()),
            ("acme/rolling", Holder::EachIdentity, Shape::Slots),
        ];
        let limit = |(pool, holder, shape)| Limit {
            pool,
            holder,
            shape,
            amount: 0.0,
            peak: 0.0,
            window_micros: random.random_range(2..30) * SECOND,
        };
        let mut plan = Self {
            limits: pools.into_iter().chain(budgets).map(limit).collect(),
            policy: Value::Null,
            rules: Value::Null,
        };
        plan.edit(random, 1.0);
        plan
    }

    /// Changes the rules, and each limit with the given probability.
    pub fn edit(&mut self, random: &mut Pcg64, probability: f64) {
        for limit in &mut self.limits {
            if random.random_bool(probability) {
                let most = if limit.holder == Holder::Everyone {
                    20
                } else {
                    10
                };
                limit.amount = random.random_range(3..most).into();
                limit.peak = limit.peak.max(limit.amount);
            }
        }
        // The Monte Carlo models are slow, and the ledger must hold under any of them.
        let model = match random.random_range(0..20) {
            0 => "adaptive",
            1 => "gamma",
            _ => "ema",
        };
        self.policy = json!({"builtin": random.random_bool(0.6), "model": model});
        self.rules = match random.random_range(0..4) {
            0 => json!([{"name": "anything-goes", "when": "true", "action": "approve"}]),
            1 => json!([{
                "name": "not-c-when-red",
                "when": "intent.identity == 'c' && pool.risk > 0.5",
                "action": "deny",
            }]),
            _ => json!([]),
        };
    }

    pub fn settings(&self, fault: Option<Fault>) -> CheckedSettings {
        let loose = match fault {
            Some(Fault::PoolOffByOne(index)) => Some(index),
            Some(Fault::BudgetOffByOne(index)) => Some(POOLS.len() + index),
            _ => None,
        };
        let (mut pools, mut budgets) = (json!({}), Vec::new());
        for (index, limit) in self.limits.iter().enumerate() {
            let window = format!("{}s", limit.window_micros / SECOND);
            let mut keys = match limit.shape {
                Shape::Fixed => json!({"window": window}),
                Shape::Aligned => json!({"window": window, "aligned": true}),
                Shape::Rolling => json!({"window": window, "kind": "rolling"}),
                Shape::Bucket => json!({"window": window, "kind": "bucket"}),
                Shape::Slots => json!({"kind": "concurrency"}),
            };
            keys["limit"] = json!(limit.amount + f64::from(loose == Some(index)));
            let holder = match limit.holder {
                Holder::Everyone => {
                    pools[limit.pool] = keys;
                    continue;
                }
                Holder::EachIdentity => "identity",
                Holder::EachTopScope => "scope",
            };
            (keys["pool"], keys[holder]) = (json!(limit.pool), json!("*"));
            budgets.push(keys);
        }
        let settings = json!({
            "pools": pools, "budgets": budgets, "policy": self.policy, "rules": self.rules,
        });
        let settings: Settings = serde_json::from_value(settings).unwrap();
        settings.check().unwrap()
    }
}
