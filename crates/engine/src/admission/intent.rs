//! An ask that has been checked.

use std::collections::BTreeMap;

use forepace_proto::{AskRequest, Bill, CallEstimate, Cost};

use crate::{
    Amount, BudgetSettings, CheckedSettings, Grant, Rejection,
    RejectionKind::{Forbidden, Invalid},
    Span, State, Time, Urgency,
    billing::Billing,
    calls::DescribedCall,
    ledger::{RequestKey, Who},
    limits::{MAX_LABELS, MAX_WAIT},
    names::check_text,
    rejection::valid,
    request::{call_costs, check_costs, check_lease_ttl},
};

#[derive(Debug)]
pub(crate) struct Intent {
    pub identity: String,
    pub scope: String,
    pub urgency: Urgency,
    /// In order of pool id.
    pub costs: Vec<Cost>,
    /// A described call, and the costs that were given beside it.
    pub call: Option<Box<(DescribedCall, Vec<Cost>)>>,
    /// The most that it can cost in money. It has no price if its model has none.
    pub quote: Option<Box<Bill>>,
    pub labels: BTreeMap<String, String>,
    pub request_id: String,
    pub request: Option<RequestKey>,
    pub lease_ttl: Span,
    pub arrived_at: Time,
    /// The latest time at which the caller wants its answer.
    pub deadline: Time,
    pub dry_run: bool,
    pub explain: bool,
    /// Its demand has been counted already.
    pub counted: bool,
}

impl Intent {
    pub fn check(
        ask: AskRequest,
        state: &State,
        grant: Option<&Grant>,
        now: Time,
    ) -> Result<Self, Rejection> {
        let identity = Grant::identity(grant, ask.identity)?;
        let scope = Grant::scope(grant, ask.scope)?;
        valid("request_id", check_text(&ask.request_id))?;
        if ask.labels.len() > MAX_LABELS {
            return Err(Invalid.at("labels", format!("has more than {MAX_LABELS} entries")));
        }
        for (name, value) in &ask.labels {
            valid("labels", check_text(name).and(check_text(value)))?;
        }
        if ask.costs.is_empty() && ask.call.is_none() {
            return Err(Invalid.at("costs", "name at least one pool, or describe the call"));
        }
        let max_wait = ask.max_wait.map(Span::from).unwrap_or_default();
        if !(Span::ZERO..=MAX_WAIT).contains(&max_wait) {
            return Err(Invalid.at("max_wait", format!("must be from 0 to {MAX_WAIT}")));
        }
        let urgency = check_urgency(ask.urgency, grant)?;
        let costs = check_costs(ask.costs, state, None, grant)?;
        let call = (ask.call.as_ref()).map(|call| DescribedCall::check(call, state, grant));
        let mut intent = Self {
            urgency,
            call: call
                .transpose()?
                .map(|call| Box::new((call, costs.clone()))),
            costs,
            quote: None,
            lease_ttl: check_lease_ttl(ask.lease_ttl, state)?,
            request: RequestKey::new(&identity, &ask.request_id),
            identity,
            scope,
            labels: ask.labels,
            request_id: ask.request_id,
            arrived_at: now,
            deadline: now + max_wait,
            dry_run: ask.dry_run,
            explain: ask.explain,
            counted: false,
        };
        intent.update_estimate(state);
        if let Some(call) = intent.estimate().filter(|_| intent.costs.is_empty()) {
            let provider = &call.provider_id;
            state.check_room_to_learn(provider)?;
            let problem = format!(
                "draws on no pool; declare \"{provider}/requests\", or add [providers.{provider}]"
            );
            return Err(Invalid.at("call", problem));
        }
        Ok(intent)
    }

    /// Brings a described call's costs up to date with what has been learned.
    pub fn update_estimate(&mut self, state: &State) {
        if let Some((call, given)) = self.call.as_deref_mut() {
            self.costs = call_costs(call, given, (&self.identity, &self.scope), state);
        }
    }

    /// Prices it as its costs now stand.
    pub fn update_quote(&mut self, checked: &CheckedSettings, state: &State) {
        let call = self.call.as_deref().map(|(call, _)| call);
        self.quote = Billing { checked, state }.quote(call, &self.costs);
    }

    /// What it would take of a budget, if it counts toward that.
    pub fn draw_on(&self, budget: &BudgetSettings) -> Option<Amount> {
        budget.draw(
            crate::ledger::named_amounts(&self.costs),
            self.quote.as_deref(),
        )
    }

    pub fn estimate(&self) -> Option<&CallEstimate> {
        self.call.as_ref().map(|call| &call.0.estimate)
    }

    pub fn who(&self) -> Who<'_> {
        Who {
            identity: &self.identity,
            scope: &self.scope,
            urgency: self.urgency,
        }
    }

    pub fn amounts(&self) -> impl Iterator<Item = (&str, Amount)> + Clone {
        crate::ledger::amounts(&self.costs)
    }

    /// What this intent's retries have in common.
    pub fn retry_key(&self) -> RequestKey {
        self.request.unwrap_or_else(|| self.likeness())
    }

    pub fn has_id_of(&self, other: &Self) -> bool {
        self.request.is_some() && self.request == other.request
    }

    /// The same for all intents with this identity, scope and costs, or this description.
    pub fn likeness(&self) -> RequestKey {
        match self.estimate() {
            Some(call) => RequestKey::of_likeness(self.who(), DescribedCall::likeness(call)),
            None => RequestKey::of_likeness(self.who(), self.amounts()),
        }
    }
}

fn check_urgency(number: i32, grant: Option<&Grant>) -> Result<Urgency, Rejection> {
    let urgency =
        forepace_proto::Urgency::try_from(number).map_err(|error| Invalid.at("urgency", error))?;
    let asked = Urgency::from_proto(urgency);
    let most = grant.map_or(Urgency::Critical, |g| Urgency::from_proto(g.max_urgency));
    if asked > most && urgency != forepace_proto::Urgency::Unspecified {
        return Err(Forbidden.at("urgency", format!("this token goes up to {}", most.word())));
    }
    Ok(asked.min(most))
}
