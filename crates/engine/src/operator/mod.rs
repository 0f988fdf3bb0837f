//! From an operator's request to events.

mod adjust;
mod pause;

use forepace_proto::{Action, ConstraintObserved, Intervention, event::Kind};

pub use self::pause::{describe_pause, paused_calls};
use crate::{
    ANONYMOUS, Rejection, Span, State,
    ledger::{Recorder, Source, acted_at, intervention_key, is_for_everybody},
    names::check_text,
    rejection::valid,
};

pub(crate) struct Operator<'a, 'b> {
    pub log: &'a mut Recorder<'b>,
    /// The fleet's clock less this sidecar's.
    pub fleet_clock_offset: Span,
}

impl Operator<'_, '_> {
    /// An intervention with its author, its reason and its time.
    fn begin(&self, operator: String, reason: String) -> Result<Intervention, Rejection> {
        valid("operator", check_text(&operator))?;
        valid("reason", check_text(&reason))?;
        Ok(Intervention {
            operator: match operator.is_empty() {
                true => ANONYMOUS.into(),
                false => operator,
            },
            reason,
            acted_at: Some(self.log.now().into()),
            ..Intervention::default()
        })
    }

    /// Gives it a version above that of the one it replaces, and carries it out.
    fn commit(&mut self, action: Action, mut intervention: Intervention) -> Intervention {
        intervention.set_action(action);
        let state = self.log.state();
        let replaced = state.interventions.get(&intervention_key(&intervention));
        let least = replaced.map_or(0, |replaced| replaced.version.saturating_add(1));
        intervention.version = least.max((self.log.now() + self.fleet_clock_offset).as_micros());
        carry_out(&intervention, self.log);
        (self.log.state().system_clock()).date_intervention(intervention)
    }
}

/// Records an intervention, made here or on another sidecar, and what follows from it.
pub(crate) fn carry_out(intervention: &Intervention, log: &mut Recorder) {
    log.record(Kind::OperatorIntervened(Box::new(intervention.clone())));
    let target = intervention.target.as_str();
    if matches!(intervention.action(), Action::Resume | Action::Forget)
        && is_for_everybody(intervention)
    {
        for (recovered, _) in
            pause::refusals(log.state(), target, acted_at(intervention), log.now())
        {
            log.record(Kind::ProviderRecovered(recovered));
        }
    }
    if intervention.action() == Action::Forget && is_learned(log.state(), target) {
        log.record(Kind::ConstraintObserved(ConstraintObserved {
            pool_id: target.into(),
            retired: true,
            ..ConstraintObserved::default()
        }));
    }
}

fn is_learned(state: &State, pool_id: &str) -> bool {
    (state.pool(pool_id)).is_some_and(|pool| pool.source == Source::Learned)
}

/// The id under which a pool is counted, which for models that share a limit is the first one's.
fn own_id(state: &State, pool_id: String) -> String {
    state.shared_pool(&pool_id).unwrap_or(pool_id)
}

fn unknown_pool(state: &State, pool_id: &str) -> String {
    let pools = state.live_pools().into_iter().map(|(id, _)| id.as_str());
    state.settings.unknown_pool(pool_id, pools, |_| true)
}
