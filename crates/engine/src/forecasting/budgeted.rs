//! How much of a pool's demand to expect, given that budgets will stop some of it.

use forepace_forecast::{Question, Regime};
use forepace_proto::Subject;

use crate::{
    Amount, Span, State, Time,
    ledger::{Account, Pool, Spender, Tier},
    names::{EVERYBODY, Name, OUTSIDE, PEERS, model_of},
};

/// Keeps a forecast's figures finite when every caller has been stopped.
const LEAST_PART: f64 = 0.001;

/// A pool, from now until its reset or for one window.
struct Outlook<'a> {
    state: &'a State,
    id: &'a str,
    pool: &'a Pool,
    seconds: f64,
    /// What the pool can give in that time.
    capacity: f64,
    now: Time,
}

/// For each of the pool's series, the part of its demand that budgets will let through. Empty if
/// no budget counts the pool.
pub(super) fn parts_let_through(
    state: &State,
    (id, pool): (&str, &Pool),
    question: &Question,
    now: Time,
) -> Vec<f64> {
    if state.settings.budgets.is_empty() {
        return Vec::new();
    }
    let window = pool.window().as_seconds();
    let (seconds, refill) = match question.regime {
        Regime::Fixed { seconds_to_reset } => (seconds_to_reset.unwrap_or(window), 0.0),
        Regime::Refilling { per_second } => (window, per_second * window),
        _ => (window, 0.0),
    };
    let outlook = Outlook {
        state,
        id,
        pool,
        seconds,
        capacity: question.remaining + refill,
        now,
    };
    let series = pool.demand.series();
    let tiers = series.iter().enumerate();
    let parts = tiers.map(|(index, (tier, _))| outlook.part(*tier, index + 1 == series.len()));
    parts.collect()
}

/// A question whose answer, with its need scaled by `part`, is that for `part` of the demand.
pub(super) fn with_part(question: &Question, part: f64) -> Question {
    let mut scaled = question.clone();
    scaled.limit /= part;
    scaled.remaining /= part;
    if let Regime::Refilling { per_second } = &mut scaled.regime {
        *per_second /= part;
    }
    scaled
}

impl Outlook<'_> {
    /// Budgets can overlap, so the one that stops the most counts alone.
    fn part(&self, tier: Tier, is_whole_pool: bool) -> f64 {
        let spenders = &self.pool.spenders;
        let identities = || {
            spenders.identities.iter().filter(move |(name, spender)| {
                is_whole_pool || *name == OUTSIDE || Tier::Urgency(spender.urgency) >= tier
            })
        };
        let callers =
            || identities().filter(|(name, _)| ![OUTSIDE, PEERS].contains(&name.as_str()));
        let expected = self.demand(identities().map(|(_, spender)| spender)).0;

        let budgets = self.state.budgets.books(&self.state.settings).enumerate();
        let parts = budgets.map(|(index, (budget, _))| {
            let (mut wanted, mut allowed) = (0.0, 0.0);
            let mut add = |holder: &str, (demand, used): (f64, Amount)| {
                let account = self
                    .state
                    .budgets
                    .account(&self.state.settings, index, holder);
                let most = account.and_then(|account| self.allowance(account, used));
                if let Some(most) = most.filter(|most| *most < demand) {
                    (wanted, allowed) = (wanted + demand, allowed + most);
                }
            };
            let mut add_each = |spenders: &mut dyn Iterator<Item = (&Name, &Spender)>| {
                // In order, so that the order of the map does not show in the sums.
                let mut spenders: Vec<_> = spenders.filter(|(_, one)| one.rate.is_some()).collect();
                spenders.sort_unstable_by_key(|(name, _)| *name);
                for (name, spender) in spenders {
                    add(name, self.demand([spender].into_iter()));
                }
            };
            match budget.subject() {
                _ if !budget.is_money() && budget.price(self.id).is_none() => {}
                Subject::Identity => add_each(&mut callers()),
                // A scope's demand is not known by urgency.
                Subject::Scope if is_whole_pool => add_each(&mut spenders.scopes.iter()),
                Subject::Scope => {}
                _ => add(
                    EVERYBODY,
                    self.demand(callers().map(|(_, spender)| spender)),
                ),
            }
            self.part_left(expected, wanted, allowed)
        });
        parts.fold(1.0, f64::min)
    }

    /// Of the `expected` demand, `wanted` is from holders who will be `allowed` less.
    fn part_left(&self, expected: f64, wanted: f64, allowed: f64) -> f64 {
        if wanted <= 0.0 || allowed >= self.capacity {
            return 1.0;
        }
        let unstopped = (1.0 - wanted / expected).max(0.0);
        let over_the_period = unstopped + allowed / expected;
        // What is allowed comes first, so a pool that runs out does so sooner than the mean says.
        let until_exhaustion = unstopped * self.capacity / (self.capacity - allowed);
        over_the_period.max(until_exhaustion).clamp(LEAST_PART, 1.0)
    }

    /// What these would ask for at their present rates, and what they have used lately.
    fn demand<'a>(&self, spenders: impl Iterator<Item = &'a Spender>) -> (f64, Amount) {
        let (mut demand, mut used) = (Amount::ZERO, Amount::ZERO);
        for spender in spenders {
            let rate = spender
                .rate
                .as_ref()
                .map(|rate| rate.burn_rate(self.now.as_seconds()));
            demand += Amount::from_f64(rate.map_or(0.0, |rate| rate.mean) * self.seconds);
            used += spender.totals.between(self.lately(), Time::NEVER);
        }
        (demand.as_f64(), used)
    }

    /// How much of the pool a budget can still pay for. `used` is its holder's recent usage.
    fn allowance(&self, account: Account, used: Amount) -> Option<f64> {
        let (meter, now) = (account.meter, self.now);
        let to_reset = meter.reset_at(now).map_or(meter.window(), |at| at - now);
        let windows = (self.seconds - to_reset.as_seconds()) / meter.window().as_seconds();
        let returning = match meter.refill_per_second() {
            _ if meter.is_slots() => return None,
            Some(refill) => refill * self.seconds,
            None => meter.limit().as_f64() * windows.ceil().max(0.0),
        };
        let price = match account.budget.is_money() {
            true => self.money_per_unit(account, used),
            false => account.budget.price(self.id),
        };
        let left = (meter.limit() - account.spent(now))
            .at_least_zero()
            .as_f64();
        Some((left + returning) / price.filter(|price| *price > 0.0)?)
    }

    /// All that the holder has spent lately, for each unit that it took of this model's pool.
    fn money_per_unit(&self, account: Account, used: Amount) -> Option<f64> {
        let (spend, since) = (&self.state.spend, self.lately());
        let spent = match account.budget.subject() {
            Subject::Identity => spend.identities.of(account.holder, since, Time::NEVER),
            Subject::Scope => spend.scopes.of(account.holder, since, Time::NEVER),
            _ => spend.total(since, Time::NEVER),
        };
        let is_priced = spend
            .models
            .of(model_of(self.id)?, since, Time::NEVER)
            .as_f64()
            > 0.0;
        (is_priced && used > Amount::ZERO).then(|| spent.as_f64() / used.as_f64())
    }

    fn lately(&self) -> Time {
        self.now - Span::HOUR
    }
}
