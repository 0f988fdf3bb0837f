//! What is wrong at one moment, in words.

use forepace_engine::{Amount, Span, Time, fits, is_within};
use forepace_proto::{
    Budget, BudgetHolder, ListPoolsResponse, ListQueueResponse, Pool, ProviderTrouble, State,
    Urgency, Waiter, WindowKind,
};

use crate::config::{Alert, NotifySettings};

pub(super) struct Snapshot {
    pub list: ListPoolsResponse,
    pub queue: ListQueueResponse,
}

pub(super) struct Condition {
    pub alert: Alert,
    /// The pool, provider, identity or holder that it is about.
    pub subject: String,
    /// Tells one holder's budgets apart.
    pub budget_id: String,
    /// What to say when it begins. Absent if it is enough only to keep an episode going.
    pub text: Option<String>,
    /// What to say when it is over.
    pub end_text: String,
}

impl Condition {
    fn new(alert: Alert, subject: &str, text: Option<String>, end_text: String) -> Self {
        Self {
            alert,
            subject: subject.into(),
            budget_id: String::new(),
            text,
            end_text,
        }
    }
}

impl Snapshot {
    pub fn now(&self) -> Time {
        self.list.now.unwrap_or_default().into()
    }

    pub fn conditions(&self, settings: &NotifySettings) -> Vec<Condition> {
        let (list, now) = (&self.list, self.now());
        let pools = list.pools.iter().filter(|pool| {
            let mut patterns = settings.pools.iter();
            patterns.any(|pattern| fits(pattern, &pool.id) || is_within(&pool.id, pattern))
        });
        let budgets = list.budgets.iter().flat_map(|budget| {
            let holders = budget.holders.iter();
            holders.flat_map(|holder| of_budget(budget, holder, settings.budget_threshold))
        });
        let waiters = self.queue.waiters.iter();
        (pools.filter_map(|pool| of_pool(pool, now)))
            .chain(budgets)
            .chain(list.troubles.iter().flat_map(of_provider))
            .chain(waiters.filter_map(|waiter| of_waiter(waiter, settings.urgent_wait.into(), now)))
            .filter(|condition| settings.on.contains(&condition.alert))
            .collect()
    }
}

/// An episode begins when the pool is red, and lasts until it is green.
fn of_pool(pool: &Pool, now: Time) -> Option<Condition> {
    let (id, forecast) = (&pool.id, pool.forecast.as_ref()?);
    let text = match forecast.state() {
        State::Green | State::Unspecified => return None,
        State::Yellow => None,
        State::Red => {
            let lasts = forecast.tte.and_then(|tte| tte.p50_seconds);
            let lasts = Span::from_seconds(lasts.unwrap_or(0.0)).max(Span::SECOND);
            let mut text = match pool.remaining > Some(0.0) {
                true => format!("{id} is forecast to run out in about {lasts}"),
                false => format!("{id} has run out"),
            };
            if let Some(reset_at) = pool.reset_at.filter(|_| pool.kind() == WindowKind::Fixed) {
                text += &format!(", and resets in {}", Time::from(reset_at) - now);
            }
            if !forecast.top_identities.is_empty() {
                text += &format!(
                    ". Most of the demand is from {}",
                    forecast.top_identities.join(", ")
                );
            }
            Some(text + ".")
        }
    };
    let end_text = format!("{id} is no longer forecast to run out.");
    Some(Condition::new(Alert::PoolRunningOut, id, text, end_text))
}

fn of_budget(
    budget: &Budget,
    holder: &BudgetHolder,
    threshold: f64,
) -> impl Iterator<Item = Condition> {
    let name = format!("{} budget of {}", budget.name, holder.name);
    let name = format!("The {}", name.trim_start());
    let state = holder.forecast.as_ref().map(|forecast| forecast.state());
    let forecast = Some(&holder.forecast_text).filter(|text| !text.is_empty());
    let running_out = (forecast.is_some() || state > Some(State::Green)).then(|| {
        // As with a pool, a mere likelihood is not enough to begin an episode.
        let is_red = state == Some(State::Red) || holder.spent >= budget.limit;
        let text = forecast
            .filter(|_| is_red)
            .map(|text| format!("{name} is running out: {text}."));
        (
            Alert::BudgetRunningOut,
            text,
            format!("{name} is no longer forecast to run out."),
        )
    });
    let [spent, limit] = [holder.spent, budget.limit].map(Amount::from_f64);
    let past_threshold = (spent >= limit.scaled(threshold)).then(|| {
        let percent = Amount::from_f64(threshold * 100.0);
        let figures = format!("{spent} of {limit} {}", budget.unit);
        let text = format!(
            "{name} has passed {percent}%: {} is spent.",
            figures.trim_end()
        );
        (
            Alert::BudgetThreshold,
            Some(text),
            format!("{name} is below {percent}% again."),
        )
    });
    (running_out.into_iter().chain(past_threshold)).map(|(alert, text, end_text)| Condition {
        budget_id: budget.id.clone(),
        ..Condition::new(alert, &holder.name, text, end_text)
    })
}

fn of_provider(trouble: &ProviderTrouble) -> impl Iterator<Item = Condition> {
    let id = &trouble.provider_id;
    let out_of_money = trouble.out_of_money.then(|| {
        let text = format!("{id} is out of money, so its calls are denied. Once it is paid, run `forepace resume {id}`.");
        Condition::new(Alert::OutOfMoney, id, Some(text), format!("{id} is open again."))
    });
    let degraded = trouble.degraded.then(|| {
        let text = format!("{id} keeps failing.");
        Condition::new(
            Alert::Degraded,
            id,
            Some(text),
            format!("{id} has stopped failing."),
        )
    });
    out_of_money.into_iter().chain(degraded)
}

fn of_waiter(waiter: &Waiter, too_long: Span, now: Time) -> Option<Condition> {
    let (identity, waited) = (&waiter.identity, now - Time::from(waiter.since?));
    (waiter.urgency() >= Urgency::High && waited >= too_long && !waiter.silent).then(|| {
        let text = format!(
            "An urgent call of {identity} has waited {waited} for {}.",
            waiter.waits_for
        );
        let end_text = format!("The urgent calls of {identity} no longer wait long.");
        Condition::new(Alert::UrgentWaiting, identity, Some(text), end_text)
    })
}
