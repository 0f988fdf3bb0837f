//! What each identity and scope has spent of its budgets.

use std::sync::Arc;

use foldhash::HashMap;
use forepace_proto::{ForecastComputed, IntentDecided, UsageObserved};
use serde::{Deserialize, Serialize};

use super::{Stored, activity::Activity, named_amounts, spenders::Who};
use crate::{
    Amount, Settings, Time,
    limits::MAX_BUDGET_ACCOUNTS,
    meter::{Meter, Receipt},
    money::Money,
    names::Name,
    settings::BudgetSettings,
};

/// One book for each of the settings' budgets, in the same order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Budgets(Vec<Book>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Book {
    id: Name,
    /// The account of a holder who has spent nothing.
    blank: Meter,
    accounts: HashMap<Name, Meter>,
    /// Slots have none.
    #[serde(default)]
    activity: HashMap<Name, Activity>,
}

/// A lease's charge to a budget.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Draw {
    pub budget: Name,
    pub holder: Name,
    amount: Amount,
    receipt: Receipt,
    /// It is the call's worst case, and so not yet spent.
    #[serde(default)]
    is_reservation: bool,
}

/// One holder's standing with one budget.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Account<'a> {
    pub budget: &'a BudgetSettings,
    pub id: &'a Name,
    pub holder: &'a str,
    pub meter: &'a Meter,
    pub is_new: bool,
    book: &'a Book,
}

impl<'a> Account<'a> {
    pub fn activity(&self) -> Option<&'a Activity> {
        self.book.activity.get(self.holder)
    }

    /// The part of the count that is the worst case of calls still running, here or in the fleet.
    pub fn reserved(&self, now: Time) -> Amount {
        if !self.budget.is_money() {
            return Amount::ZERO;
        }
        let peers = self.meter.escrow(now).unwrap_or_default().peers_reserved;
        (self.book.reserved(self.holder) + peers).min(self.meter.used(now))
    }

    /// It may be above the limit.
    pub fn spent(&self, now: Time) -> Amount {
        self.meter.used(now) - self.reserved(now)
    }

    /// Nothing if it is of a window that has ended.
    pub fn forecast(&self, now: Time) -> Option<&'a Stored> {
        let forecast = self.activity()?.forecast.as_ref()?;
        let is_current = match self.meter.open_window() {
            Some((start, end)) => start <= forecast.as_of() && now < end,
            None => !self.meter.resets(),
        };
        is_current.then_some(forecast)
    }
}

impl Budgets {
    /// The accounts that cover this identity or scope, in whichever pool.
    pub fn accounts<'a>(
        &'a self,
        settings: &'a Settings,
        identity: &'a str,
        scope: &'a str,
    ) -> impl Iterator<Item = Account<'a>> {
        (settings.budgets.iter().zip(&self.0)).filter_map(move |(budget, book)| {
            let holder = budget.holder(identity, scope)?;
            Some(book.view(budget, holder, book.accounts.get(holder)))
        })
    }

    /// What this sidecar's own open calls have reserved.
    pub fn own_reservations(&self, id: &str, holder: &str) -> Amount {
        let book = self.0.iter().find(|book| book.id == id);
        book.map_or(Amount::ZERO, |book| book.reserved(holder))
    }

    pub fn meter(&self, id: &str, holder: &str) -> Option<&Meter> {
        let book = self.0.iter().find(|book| book.id == id)?;
        Some(book.accounts.get(holder).unwrap_or(&book.blank))
    }

    pub(super) fn meter_mut(&mut self, id: &str, holder: &str) -> Option<&mut Meter> {
        Some(self.book_mut(id)?.account(holder))
    }

    pub(super) fn activity_mut(&mut self, id: &str, holder: &str) -> Option<&mut Activity> {
        self.book_mut(id)?.activity.get_mut(holder)
    }

    fn book_mut(&mut self, id: &str) -> Option<&mut Book> {
        self.0.iter_mut().find(|book| book.id == id)
    }

    /// Each budget that covers this caller, with its book and its holder.
    fn covering<'a>(
        &'a mut self,
        settings: &'a Settings,
        who: Who<'a>,
    ) -> impl Iterator<Item = (&'a BudgetSettings, &'a mut Book, &'a str)> {
        (settings.budgets.iter().zip(&mut self.0)).filter_map(move |(budget, book)| {
            Some((budget, book, budget.holder(who.identity, who.scope)?))
        })
    }

    pub(super) fn meters_mut(&mut self) -> impl Iterator<Item = &mut Meter> {
        (self.0.iter_mut()).flat_map(|book| book.accounts.values_mut().chain([&mut book.blank]))
    }

    /// Every account, as its budget's id and its holder.
    pub fn holders(&self) -> impl Iterator<Item = (&Name, &Name)> {
        (self.0.iter()).flat_map(|book| book.accounts.keys().map(|holder| (&book.id, holder)))
    }

    /// Each budget, with the accounts of those who have used it.
    pub fn books<'a>(
        &'a self,
        settings: &'a Settings,
    ) -> impl Iterator<Item = (&'a BudgetSettings, impl Iterator<Item = Account<'a>>)> {
        (settings.budgets.iter().zip(&self.0)).map(|(budget, book)| {
            let accounts = book.accounts.iter();
            (
                budget,
                accounts.map(move |(holder, meter)| book.view(budget, holder, Some(meter))),
            )
        })
    }

    pub fn is_full(&self) -> bool {
        let accounts = self.0.iter().map(|book| book.accounts.len());
        accounts.sum::<usize>() >= MAX_BUDGET_ACCOUNTS
    }

    pub fn holds_slots(&self, draw: &Draw) -> bool {
        (self.0.iter()).any(|book| book.id == draw.budget && book.is_slots())
    }

    pub(super) fn charge(
        &mut self,
        settings: &Settings,
        who: Who,
        intent: &IntentDecided,
        now: Time,
    ) -> Vec<Draw> {
        let draws = self
            .covering(settings, who)
            .filter_map(|(budget, book, holder)| {
                let amount =
                    budget.draw(named_amounts(&intent.costs), intent.worst_case.as_deref())?;
                let receipt = book.account(holder).charge(amount, now);
                book.update(holder, now, |activity, meter| {
                    activity.refused = Amount::ZERO;
                    match budget.is_money() {
                        true => activity.reserve(amount, receipt, meter, now),
                        false => activity.note_spending(amount.as_f64(), now),
                    }
                });
                Some(Draw {
                    budget: book.id.clone(),
                    holder: holder.into(),
                    amount,
                    receipt,
                    is_reservation: budget.is_money(),
                })
            });
        draws.collect()
    }

    /// Frees the slots among these draws. Their reservations count as spent until they are settled.
    pub(super) fn release(&mut self, draws: &[Draw], now: Time) {
        for draw in draws {
            let Some(book) = self.book_mut(&draw.budget) else {
                continue;
            };
            if book.is_slots() {
                (book.account(&draw.holder)).correct(draw.amount, Amount::ZERO, draw.receipt, now);
            } else if draw.is_reservation {
                book.update(&draw.holder, now, |activity, meter| {
                    activity.release(draw.amount, draw.receipt, meter)
                });
            }
        }
    }

    /// Puts what the usage comes to in the place of `draws`.
    pub(super) fn settle(
        &mut self,
        settings: &Settings,
        who: Who,
        draws: &[Draw],
        usage: &UsageObserved,
        now: Time,
    ) {
        for (budget, book, holder) in self.covering(settings, who) {
            let draw = draws.iter().find(|draw| draw.budget == book.id);
            let (estimate, receipt) = draw.map(|d| (d.amount, d.receipt)).unwrap_or_default();
            let actual = match usage.bill.as_deref().filter(|_| budget.is_money()) {
                Some(bill) => book.update(holder, now, |activity, _| {
                    activity.round(Money::of(Some(bill)))
                }),
                None => budget.cost(named_amounts(&usage.costs)),
            };
            let actual = actual.unwrap_or_default();
            if actual == estimate || book.is_slots() {
                continue;
            }
            book.account(holder).correct(estimate, actual, receipt, now);
            if !budget.is_money() {
                book.note_spending(holder, (actual - estimate).as_f64(), now);
            }
        }
    }

    pub(super) fn note_money(&mut self, settings: &Settings, who: Who, cost: Money, now: Time) {
        for (budget, book, holder) in self.covering(settings, who) {
            if budget.is_money() {
                book.note_spending(holder, cost.as_f64(), now);
            }
        }
    }

    pub(super) fn note_peers_spending(&mut self, id: &str, holder: &str, amount: f64, now: Time) {
        if let Some(book) = self.book_mut(id).filter(|_| amount != 0.0) {
            book.note_spending(holder, amount, now);
        }
    }

    pub(super) fn note_refusal(&mut self, settings: &Settings, who: Who, intent: &IntentDecided) {
        for (budget, book, holder) in self.covering(settings, who) {
            let cost = budget.draw(named_amounts(&intent.costs), intent.worst_case.as_deref());
            if let Some((cost, activity)) = cost.zip(book.activity.get_mut(holder)) {
                activity.refused = cost;
            }
        }
    }

    pub(super) fn take_forecast(&mut self, forecast: &ForecastComputed) {
        let holder = match forecast.identity_id.as_str() {
            "" => &forecast.scope_id,
            identity => identity,
        };
        let book = self.book_mut(&forecast.budget_id);
        if let Some(activity) = book.and_then(|book| book.activity.get_mut(holder)) {
            activity.forecast = Some(Stored(Arc::new(forecast.clone())));
        }
    }

    pub(super) fn configure(&mut self, settings: &Settings, now: Time) {
        let old = self.0.drain(..).map(|book| (book.id.clone(), book));
        let mut old: HashMap<_, _> = old.collect();
        for budget in &settings.budgets {
            let (id, quota) = (budget.id(), budget.quota(&settings.policy));
            let kept = old.remove(&id).map(|book| (book.accounts, book.activity));
            let (mut accounts, mut activity) = kept.unwrap_or_default();
            for meter in accounts.values_mut() {
                meter.requota(quota.clone(), now);
            }
            for activity in activity.values_mut() {
                activity.requota(&quota, now);
            }
            self.0.push(Book {
                id,
                blank: Meter::new(quota),
                accounts,
                activity,
            });
        }
    }

    pub(super) fn tidy(&mut self, now: Time) {
        let remembered: usize = self.0.iter().map(|book| book.activity.len()).sum();
        for book in &mut self.0 {
            (book.accounts).retain(|_, meter| {
                let escrow = meter.escrow(now).unwrap_or_default();
                meter.used(now).max(escrow.slice).max(escrow.spent) > Amount::ZERO
            });
            // A holder's rate is worth keeping for the next window, while there is room.
            let since =
                (remembered < MAX_BUDGET_ACCOUNTS / 2).then(|| now - book.blank.window() * 2);
            (book.activity).retain(|holder, activity| {
                book.accounts.contains_key(holder)
                    || since.is_some_and(|since| activity.active_at > since)
            });
        }
    }
}

impl Book {
    fn is_slots(&self) -> bool {
        self.blank.is_slots()
    }

    fn account(&mut self, holder: &str) -> &mut Meter {
        (self.accounts.entry(holder.into())).or_insert_with(|| self.blank.clone())
    }

    fn view<'a>(
        &'a self,
        budget: &'a BudgetSettings,
        holder: &'a str,
        meter: Option<&'a Meter>,
    ) -> Account<'a> {
        Account {
            budget,
            id: &self.id,
            holder,
            meter: meter.unwrap_or(&self.blank),
            is_new: meter.is_none(),
            book: self,
        }
    }

    fn reserved(&self, holder: &str) -> Amount {
        let known = self.activity.get(holder).zip(self.accounts.get(holder));
        known.map_or(Amount::ZERO, |(activity, meter)| activity.reserved(meter))
    }

    fn note_spending(&mut self, holder: &str, amount: f64, now: Time) {
        self.update(holder, now, |activity, _| {
            activity.note_spending(amount, now)
        });
    }

    /// Runs `change` on a holder's activity. Slots have none.
    fn update<T>(
        &mut self,
        holder: &str,
        now: Time,
        change: impl FnOnce(&mut Activity, &Meter) -> T,
    ) -> Option<T> {
        let meter = self.accounts.get(holder).unwrap_or(&self.blank);
        let new = || Activity::new(meter.window(), now);
        (!meter.is_slots()).then(|| match self.activity.get_mut(holder) {
            Some(activity) => change(activity, meter),
            None => change(
                self.activity.entry(holder.into()).or_insert_with(new),
                meter,
            ),
        })
    }
}
