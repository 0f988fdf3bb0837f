//! What each identity and scope has spent of its budgets.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::spenders::Who;
use crate::{
    Amount, Settings, Time,
    limits::MAX_BUDGET_ACCOUNTS,
    meter::{Meter, Receipt},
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
}

/// A lease's charge to a budget.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Draw {
    pub budget: Name,
    pub holder: Name,
    amount: Amount,
    receipt: Receipt,
}

/// One holder's standing with one budget.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Account<'a> {
    pub budget: &'a BudgetSettings,
    pub id: &'a Name,
    pub holder: &'a str,
    pub meter: &'a Meter,
    pub is_new: bool,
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
            let meter = book.accounts.get(holder);
            Some(Account {
                budget,
                id: &book.id,
                holder,
                meter: meter.unwrap_or(&book.blank),
                is_new: meter.is_none(),
            })
        })
    }

    pub fn meter(&self, id: &str, holder: &str) -> Option<&Meter> {
        let book = self.0.iter().find(|book| book.id == id)?;
        Some(book.accounts.get(holder).unwrap_or(&book.blank))
    }

    pub(super) fn meter_mut(&mut self, id: &str, holder: &str) -> Option<&mut Meter> {
        Some(
            self.0
                .iter_mut()
                .find(|book| book.id == id)?
                .account(holder),
        )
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
    ) -> impl Iterator<Item = (&'a BudgetSettings, &'a HashMap<Name, Meter>)> {
        (settings.budgets.iter()).zip(self.0.iter().map(|book| &book.accounts))
    }

    pub fn is_full(&self) -> bool {
        let accounts = self.0.iter().map(|book| book.accounts.len());
        accounts.sum::<usize>() >= MAX_BUDGET_ACCOUNTS
    }

    pub fn holds_slots(&self, draw: &Draw) -> bool {
        (self.0.iter()).any(|book| book.id == draw.budget && book.is_slots())
    }

    pub(super) fn charge<'a>(
        &mut self,
        settings: &Settings,
        who: Who,
        costs: impl Iterator<Item = (&'a str, Amount)> + Clone,
        now: Time,
    ) -> Vec<Draw> {
        let books = settings.budgets.iter().zip(&mut self.0);
        let draws = books.filter_map(|(budget, book)| {
            let holder = budget.holder(who.identity, who.scope)?;
            let amount = budget.cost(costs.clone())?;
            Some(Draw {
                receipt: book.account(holder).charge(amount, now),
                budget: book.id.clone(),
                holder: holder.into(),
                amount,
            })
        });
        draws.collect()
    }

    /// Frees the slots among these draws.
    pub(super) fn release(&mut self, draws: &[Draw], now: Time) {
        for draw in draws {
            let mut books = self.0.iter_mut();
            if let Some(book) = books.find(|book| book.id == draw.budget && book.is_slots()) {
                (book.account(&draw.holder)).correct(draw.amount, Amount::ZERO, draw.receipt, now);
            }
        }
    }

    /// Puts what `costs` come to in the place of `draws`.
    pub(super) fn settle<'a>(
        &mut self,
        settings: &Settings,
        who: Who,
        draws: &[Draw],
        costs: impl Iterator<Item = (&'a str, Amount)> + Clone,
        now: Time,
    ) {
        for (budget, book) in settings.budgets.iter().zip(&mut self.0) {
            let Some(holder) = budget.holder(who.identity, who.scope) else {
                continue;
            };
            let draw = draws.iter().find(|draw| draw.budget == book.id);
            let (estimate, receipt) = draw.map(|d| (d.amount, d.receipt)).unwrap_or_default();
            let actual = budget.cost(costs.clone()).unwrap_or_default();
            if actual != estimate && !book.is_slots() {
                book.account(holder).correct(estimate, actual, receipt, now);
            }
        }
    }

    pub(super) fn configure(&mut self, settings: &Settings, now: Time) {
        let old = self.0.drain(..).map(|book| (book.id, book.accounts));
        let mut old: HashMap<_, _> = old.collect();
        for budget in &settings.budgets {
            let (id, quota) = (budget.id(), budget.quota(&settings.policy));
            let mut accounts = old.remove(&id).unwrap_or_default();
            for meter in accounts.values_mut() {
                meter.requota(quota.clone(), now);
            }
            let blank = Meter::new(quota);
            self.0.push(Book {
                id,
                blank,
                accounts,
            });
        }
    }

    pub(super) fn tidy(&mut self, now: Time) {
        for book in &mut self.0 {
            (book.accounts).retain(|_, meter| {
                let escrow = meter.escrow(now).unwrap_or_default();
                meter.used(now).max(escrow.slice).max(escrow.spent) > Amount::ZERO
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
}
