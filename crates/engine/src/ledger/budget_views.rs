//! Budgets and spend, as the API's lists show them.

use forepace_proto::{self as proto, BudgetHolder, SpendRow, Subject};
use jiff::tz::TimeZone;

use super::{Account, State, spend::SpendBy, views::largest};
use crate::{Amount, Period, Span, Time, money::Money, names::EVERYBODY, window::Window};

const MOST_ROWS: u32 = 100;

impl State {
    /// Those that count a pool that fits the pattern.
    pub(super) fn budget_views(&self, pattern: &str, now: Time) -> Vec<proto::Budget> {
        let books = self.budgets.books(&self.settings);
        let books = books.filter(|(budget, _)| self.counts_any(budget, pattern));
        let views = books.map(|(budget, accounts)| {
            let rows = accounts.map(|one| (one.meter.used(now).as_f64(), one.holder, one));
            let rows = largest(rows.filter(|row| row.0 > 0.0).collect(), MOST_ROWS);
            proto::Budget {
                name: budget.label().unwrap_or_default().into(),
                subject: budget.subject().into(),
                limit: budget.limit(),
                holders: rows.map(|row| self.holder_view(row.2, now)).collect(),
                id: budget.id().into(),
                unit: self.settings.unit_of(budget).into(),
                is_money: budget.is_money(),
            }
        });
        views.collect()
    }

    fn holder_view(&self, account: Account, now: Time) -> BudgetHolder {
        let (meter, spent) = (account.meter, account.spent(now));
        BudgetHolder {
            name: account.holder.into(),
            remaining: meter.remaining(now).as_f64(),
            reset_at: meter.reset_at(now).map(Into::into),
            spent: spent.as_f64(),
            reserved: account.reserved(now).as_f64(),
            overshoot: (spent - meter.limit()).at_least_zero().as_f64(),
            forecast: account.forecast(now).map(|stored| (**stored).clone()),
            forecast_text: self.forecast_text(account, now).unwrap_or_default(),
        }
    }

    fn forecast_text(&self, account: Account, now: Time) -> Option<String> {
        let (meter, activity) = (account.meter, account.activity()?);
        let who = match account.holder {
            EVERYBODY => "the total",
            holder => holder,
        };
        let unit = self.settings.unit_of(account.budget);
        let in_unit = |amount: Amount| match account.budget.is_money() {
            true => format!("{} {unit}", Money::from(amount)),
            false => format!("{amount} {unit}").trim_end().to_owned(),
        };
        let (limit, left) = (in_unit(meter.limit()), meter.limit() - account.spent(now));
        if left <= Amount::ZERO {
            return Some(format!("{who} has reached {limit}"));
        }
        if left < activity.refused {
            let cost = in_unit(activity.refused);
            return Some(format!(
                "{who} is too near {limit} for a call that may cost {cost}"
            ));
        }

        let forecast = account.forecast(now)?;
        let (risk, tte) = (forecast.risk?, forecast.tte?);
        let median = tte
            .p50_seconds
            .filter(|_| risk.probability_exhaustion_before_reset > 0.5)?;
        let time =
            |seconds| (forecast.as_of() + Span::from_seconds(seconds)).max(now + Span::SECOND);
        let zone = meter.quota().window.aligned_in.as_deref();
        let calendar = Calendar {
            zone: TimeZone::get(zone.unwrap_or(&self.settings.policy.time_zone)).ok()?,
            offset: self.system_clock.offset(),
            now,
            in_spans: time(median) - now < Span::HOUR,
        };
        let (preposition, median) = calendar.name(time(median))?;
        let name = |seconds: Option<f64>| Some(calendar.name(time(seconds?))?.1);
        let eta = forecast.etas.first().copied().unwrap_or_default();
        let interval = match (name(eta.lower_seconds), name(eta.upper_seconds)) {
            (Some(lower), Some(upper)) => format!(" (80%: {lower} to {upper})"),
            (Some(lower), None) => format!(" (80%: {lower} to not before the reset)"),
            (None, _) => String::new(),
        };
        Some(format!(
            "{who} reaches {limit} {preposition} {median}{interval}"
        ))
    }

    pub(super) fn spend_today(&self, now: Time) -> Option<proto::Spend> {
        let day = Window {
            period: Period::Day,
            aligned_in: Some(self.settings.policy.time_zone.as_str().into()),
            clock_offset: self.system_clock.offset(),
        };
        let (since, until) = self.counts_money().then(|| day.edges(now))?;
        Some(proto::Spend {
            since: Some((since + day.clock_offset).into()),
            ..self.spend_view((since, until), |_| true, MOST_ROWS)?
        })
    }

    /// With the `top` rows of each list that is `wanted`.
    pub(super) fn spend_view(
        &self,
        (since, until): (Time, Time),
        wanted: impl Fn(Subject) -> bool,
        top: u32,
    ) -> Option<proto::Spend> {
        let rows = |subject, spend: &SpendBy| {
            let sums = spend.all(since, until).take_while(|_| wanted(subject));
            let sums = sums.filter(|(_, sum)| *sum > Money::ZERO);
            let sums = sums.map(|(name, sum)| (sum.as_f64(), name.as_str(), ()));
            let rows = largest(sums.collect(), top).map(|(amount, name, ())| SpendRow {
                name: name.into(),
                amount,
            });
            rows.collect()
        };
        self.counts_money().then(|| proto::Spend {
            currency: self.settings.money.currency.clone(),
            since: None,
            total: self.spend.total(since, until).as_f64(),
            estimated: self.spend.estimated.between(since, until).as_f64(),
            unpriced_calls: self.spend.unpriced_calls.between(since, until).as_f64(),
            identities: rows(Subject::Identity, &self.spend.identities),
            scopes: rows(Subject::Scope, &self.spend.scopes),
            models: rows(Subject::Model, &self.spend.models),
        })
    }

    fn counts_money(&self) -> bool {
        self.settings.counts_money() || !self.spend.is_empty()
    }
}

/// Names times to come as a person would.
struct Calendar {
    zone: TimeZone,
    /// The system clock less the engine's.
    offset: Span,
    now: Time,
    in_spans: bool,
}

impl Calendar {
    /// "in" and "5 min", "at" and "14:05", "on the" and "23rd", or "on" and "3 Feb".
    fn name(&self, time: Time) -> Option<(&'static str, String)> {
        let local = |time: Time| (time + self.offset).in_zone(&self.zone);
        let (today, then) = (local(self.now)?.date(), local(time)?);
        let day = then.day();
        Some(if self.in_spans {
            ("in", (time - self.now).to_string())
        } else if then.date() == today {
            ("at", format!("{:02}:{:02}", then.hour(), then.minute()))
        } else if then.date().first_of_month() == today.first_of_month() {
            let suffix = match day {
                1 | 21 | 31 => "st",
                2 | 22 => "nd",
                3 | 23 => "rd",
                _ => "th",
            };
            ("on the", format!("{day}{suffix}"))
        } else {
            ("on", then.date().strftime("%-d %b").to_string())
        })
    }
}
