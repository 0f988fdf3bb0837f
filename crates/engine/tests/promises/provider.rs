//! A provider that enforces its limits, and words its replies as the real ones do. It shares no
//! code with the engine.

use forepace_proto::ReportRequest;

use crate::plan::WINDOW;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    /// Its limits are in the config, and it tells only what each call cost.
    Silent,
    OpenAi,
    /// It has no limit on tokens.
    GitHub,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Fixed,
    Rolling,
    Bucket,
}

#[derive(Debug)]
pub struct Limit {
    pub id: &'static str,
    pub amount: f64,
    kind: Kind,
    /// What is spent, and when. A bucket has one entry: its debt.
    spent: Vec<(f64, f64)>,
}

#[derive(Debug)]
pub struct Provider {
    pub dialect: Dialect,
    /// Requests, and then tokens.
    pub limits: Vec<Limit>,
}

impl Limit {
    fn remaining(&mut self, now: f64) -> f64 {
        match (self.kind, self.spent.first().copied()) {
            (Kind::Fixed, Some((opened, _))) if now >= opened + WINDOW => self.spent.clear(),
            (Kind::Rolling, _) => self.spent.retain(|(at, _)| now < at + WINDOW),
            (Kind::Bucket, Some((at, _))) => {
                let debt = self.used() - (now - at) * self.amount / WINDOW;
                self.spent = vec![(now, debt.max(0.0))];
            }
            _ => {}
        }
        self.amount - self.used()
    }

    fn used(&self) -> f64 {
        self.spent.iter().map(|(_, cost)| cost).sum()
    }
}

impl Provider {
    pub fn new(dialect: Dialect, kinds: [Kind; 2], amounts: [f64; 2]) -> Self {
        let ids: &[&str] = match dialect {
            Dialect::Silent => &["acme/requests", "acme/tokens"],
            Dialect::OpenAi => &["openai/m/requests", "openai/m/tokens"],
            Dialect::GitHub => &["github/core"],
        };
        let limit = |(index, id): (usize, &&'static str)| Limit {
            id,
            amount: amounts[index],
            kind: kinds[index],
            spent: Vec::new(),
        };
        let limits = ids.iter().enumerate().map(limit).collect();
        Self { dialect, limits }
    }

    pub fn config(&self) -> String {
        let declare = |Limit {
                           id, amount, kind, ..
                       }: &Limit| {
            let kind = format!("{kind:?}").to_lowercase();
            format!(
                "pools.'{id}' = {{ limit = {amount}, window = '{WINDOW}s', kind = '{kind}' }}\n"
            )
        };
        let declared = self
            .limits
            .iter()
            .filter(|_| self.dialect == Dialect::Silent);
        declared.map(declare).collect()
    }

    /// Serves or refuses a call that arrives at `now`, in seconds since 1970.
    pub fn call(&mut self, costs: &[f64], now: f64) -> ReportRequest {
        let left: Vec<_> = self.limits.iter_mut().map(|l| l.remaining(now)).collect();
        let fits = left.iter().zip(costs).all(|(left, cost)| cost <= left);
        let served = fits || self.dialect == Dialect::Silent;
        let mut reply = ReportRequest {
            status: if served { 200 } else { 429 },
            ..ReportRequest::default()
        };
        for ((limit, cost), name) in self
            .limits
            .iter_mut()
            .zip(costs)
            .zip(["requests", "tokens"])
        {
            if served {
                limit.spent.push((now, *cost));
                reply.costs.insert(limit.id.into(), *cost);
            }
            let mut header = |name: &str, value: String| {
                reply.headers.insert(format!("x-ratelimit-{name}"), value);
            };
            let (amount, left) = (limit.amount, (limit.amount - limit.used()).floor());
            match self.dialect {
                Dialect::Silent => {}
                Dialect::OpenAi => {
                    let full_in = limit.used() / amount * WINDOW;
                    header(&format!("limit-{name}"), amount.to_string());
                    header(&format!("remaining-{name}"), left.to_string());
                    header(&format!("reset-{name}"), format!("{full_in:.3}s"));
                }
                Dialect::GitHub => {
                    let opened = limit.spent.first().map_or(now, |first| first.0);
                    header("limit", amount.to_string());
                    header("remaining", left.to_string());
                    header("reset", (opened + WINDOW).floor().to_string());
                }
            }
        }
        reply
    }
}
