//! How much of a pool's demand to expect, given that budgets will stop some of it.

use forepace_forecast::{Question, Regime};
use forepace_proto::Subject;

use crate::{
    Amount, BudgetSettings, Span, State, Time,
    ledger::{Account, Pool, Spender, Spenders, Tier},
    names::{OUTSIDE, PEERS, model_of},
};

/// Keeps a forecast's figures finite when every caller has been stopped.
const LEAST_PART: f64 = 0.001;

/// A pool, from now until its reset or for one window.
struct Horizon<'a> {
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
    if !state
        .settings
        .budgets
        .iter()
        .any(|budget| may_stop(budget, id))
    {
        return Vec::new();
    }
    let window = pool.window().as_seconds();
    let (seconds, refill) = match question.regime {
        Regime::Fixed { seconds_to_reset } => (seconds_to_reset.unwrap_or(window), 0.0),
        Regime::Refilling { per_second } => (window, per_second * window),
        _ => (window, 0.0),
    };
    let horizon = Horizon {
        state,
        id,
        pool,
        seconds,
        capacity: question.remaining + refill,
        now,
    };
    let series = pool.demand.series();
    let tiers = series.iter().enumerate();
    let parts = tiers.map(|(index, (tier, _))| horizon.part(*tier, index + 1 == series.len()));
    parts.collect()
}

/// Money stops the calls to a model, and so what they take of its `requests` too.
fn may_stop(budget: &BudgetSettings, pool_id: &str) -> bool {
    budget.counts(pool_id) || budget.is_money() && model_of(pool_id).is_some()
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

impl Horizon<'_> {
    /// Budgets can overlap, so the one that stops the most counts alone.
    fn part(&self, tier: Tier, is_whole_pool: bool) -> f64 {
        let Spenders { identities, scopes } = &self.pool.spenders;
        let in_tier = |spender: &&Spender| is_whole_pool || Tier::Urgency(spender.urgency) >= tier;
        let is_caller = |name: &str| ![OUTSIDE, PEERS].contains(&name);
        let callers = identities.iter().filter(|(name, _)| is_caller(name));
        let callers = callers.map(|(_, spender)| spender).filter(in_tier);
        let others = [OUTSIDE, PEERS]
            .into_iter()
            .filter_map(|name| identities.get(name));
        let expected = self.demand(callers.clone().chain(others)).as_f64();

        let books = self.state.budgets.books(&self.state.settings);
        let parts =
            books
                .filter(|(budget, _)| may_stop(budget, self.id))
                .map(|(budget, accounts)| {
                    let stopped = accounts.filter_map(|account| match budget.subject() {
                        Subject::Identity => self.stopped(
                            account,
                            identities.get(account.holder).filter(in_tier).into_iter(),
                        ),
                        // A scope's demand is not known by urgency.
                        Subject::Scope => self.stopped(
                            account,
                            scopes
                                .get(account.holder)
                                .filter(|_| is_whole_pool)
                                .into_iter(),
                        ),
                        _ => self.stopped(account, callers.clone()),
                    });
                    // In fixed point, so that the order of the map does not show in the sums.
                    let (wanted, allowed) = stopped
                        .fold((Amount::ZERO, Amount::ZERO), |sum, one| {
                            (sum.0 + one.0, sum.1 + one.1)
                        });
                    self.part_left(expected, wanted.as_f64(), allowed.as_f64())
                });
        parts.fold(1.0, f64::min)
    }

    /// What an account's spenders would ask for and what it allows them, if that is less.
    fn stopped<'a>(
        &self,
        account: Account,
        spenders: impl Iterator<Item = &'a Spender> + Clone,
    ) -> Option<(Amount, Amount)> {
        let wanted = Some(self.demand(spenders.clone())).filter(|wanted| *wanted > Amount::ZERO)?;
        let used = spenders.map(|spender| spender.totals.between(self.lately(), Time::NEVER));
        let allowed = Amount::from_f64(self.allowance(account, used.sum())?);
        (allowed < wanted).then_some((wanted, allowed))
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

    /// What these would ask for at their present rates.
    fn demand<'a>(&self, spenders: impl Iterator<Item = &'a Spender>) -> Amount {
        let trackers = spenders.filter_map(|spender| spender.rate.as_ref());
        let rates = trackers.map(|tracker| tracker.burn_rate(self.now.as_seconds()).mean);
        rates
            .map(|rate| Amount::from_f64(rate * self.seconds))
            .sum()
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
