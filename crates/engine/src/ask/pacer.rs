//! Shares a pace between identities by weight.
//!
//! This is the virtual clock of generalised processor sharing (Parekh and Gallager, 1993). An
//! identity that is served runs up a debt, and the pace pays off all debts at once, each in
//! proportion to its weight. One with no debt takes no share, so idle shares are lent.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::{Amount, Span, Time, names::Name};

#[derive(Debug, Default)]
pub(super) struct Pacer {
    per_second: f64,
    at: Time,
    /// How much has been paid off for each unit of weight.
    clock: f64,
    debtors: HashMap<Name, Debtor>,
    /// By the bits of `clear_at`, which order as the number does since it is never negative.
    by_clearing: BTreeSet<(u64, Name)>,
    total_weight: f64,
    debt: f64,
}

#[derive(Clone, Copy, Debug)]
struct Debtor {
    weight: f64,
    /// The clock's reading at which the debt is paid.
    clear_at: f64,
}

impl Pacer {
    /// Pays off what the pace allows up to `now`.
    pub fn advance(&mut self, now: Time) {
        let mut payment = (now - self.at).as_seconds() * self.per_second;
        self.at = now;
        self.debt = (self.debt - payment).max(0.0);
        while let Some((bits, _)) = self.by_clearing.first() {
            let clear_at = f64::from_bits(*bits);
            let needed = (clear_at - self.clock) * self.total_weight;
            if payment < needed {
                self.clock += payment / self.total_weight;
                return;
            }
            payment -= needed;
            self.clock = clear_at;
            let cleared = self.by_clearing.pop_first();
            let cleared = cleared.and_then(|(_, name)| self.debtors.remove(&name));
            self.total_weight -= cleared.map_or(0.0, |debtor| debtor.weight);
        }
        // Starting from zero keeps rounding errors from building up.
        (self.clock, self.total_weight, self.debt) = (0.0, 0.0, 0.0);
    }

    pub fn set_pace(&mut self, per_second: f64) {
        self.per_second = per_second;
    }

    /// Of the identities that are in debt.
    pub fn total_weight(&self) -> f64 {
        self.total_weight
    }

    /// What has been served and not yet paid off.
    pub fn debt(&self) -> f64 {
        self.debt
    }

    /// How long until this identity is clear of its debt and of `ahead` more, as shares stand now.
    pub fn wait(&self, identity: &str, weight: f64, ahead: Amount) -> Span {
        let (owed, total_weight) = match self.debtors.get(identity) {
            Some(debtor) => (debtor.clear_at - self.clock, self.total_weight),
            None => (0.0, self.total_weight + weight),
        };
        let work = (owed + ahead.as_f64() / weight) * total_weight;
        // Others' debts may be paid first, which leaves this identity the whole pace.
        Span::from_seconds(
            work.min(self.debt + ahead.as_f64() * total_weight / weight) / self.per_second,
        )
    }

    /// How long `cost` takes this identity to pay off, as shares stand now.
    pub fn turn(&self, identity: &str, weight: f64, cost: Amount) -> Span {
        let joining = if self.debtors.contains_key(identity) {
            0.0
        } else {
            weight
        };
        Span::from_seconds(cost.as_f64() * (self.total_weight + joining) / weight / self.per_second)
    }

    pub fn serve(&mut self, identity: &str, weight: f64, cost: Amount) {
        let name = Name::from(identity);
        let debtor = self.debtors.entry(name.clone()).or_insert_with(|| {
            self.total_weight += weight;
            Debtor {
                weight,
                clear_at: self.clock,
            }
        });
        (self.by_clearing).remove(&(debtor.clear_at.to_bits(), name.clone()));
        debtor.clear_at += cost.as_f64() / debtor.weight;
        self.by_clearing.insert((debtor.clear_at.to_bits(), name));
        self.debt += cost.as_f64();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What each gets in 100 s of a pace of 10 a second, asking every so many hundredths.
    fn served(callers: &[(&str, f64, i64)]) -> Vec<i64> {
        let (mut pacer, mut counts) = (Pacer::default(), vec![0; callers.len()]);
        for tick in 0..10_000 {
            pacer.advance(Time::default() + Span::millis(tick * 10));
            pacer.set_pace(10.0);
            for ((name, weight, every), count) in callers.iter().zip(&mut counts) {
                if tick % every == 0 && pacer.wait(name, *weight, Amount::ZERO) <= Span::SECOND {
                    pacer.serve(name, *weight, Amount::from_f64(1.0));
                    *count += 1;
                }
            }
        }
        counts
    }

    #[test]
    fn the_greedy_share_by_weight() {
        let counts = served(&[("a", 3.0, 1), ("b", 1.0, 1)]);
        assert!((750..=760).contains(&counts[0]), "{counts:?}");
        assert!((250..=260).contains(&counts[1]), "{counts:?}");
    }

    #[test]
    fn the_quiet_get_all_they_ask_and_lend_the_rest() {
        let counts = served(&[("noisy", 1.0, 1), ("quiet", 1.0, 100)]);
        assert_eq!(counts[1], 100);
        assert!((900..=915).contains(&counts[0]), "{counts:?}");
    }
}
