//! What one sidecar hears from a provider, the others should know too.

use forepace_proto::{Action, Event, ProviderError, ReadingObserved, Refusal, event::Kind};
use serde::Serialize;
use serde_json::Value;

use super::{Fleet, link::Link};
use crate::{Amount, Span, State, Time, ledger::Recorder, meter::Meter, names::provider_of};

/// An older note is history: a newcomer reads it only for what is still in force.
pub(super) const NEWS_FOR: Span = Span::MINUTE;
const MOST_UNSENT_NOTES: usize = 100;

/// The latest that the provider has said here of a pool's count.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub used: Amount,
    pub at: Time,
    pub reset_at: Option<Time>,
}

impl Link {
    /// The least that the provider can now be counting, and how long until it says that will end.
    pub(super) fn floor(&mut self, meter: &Meter, now: Time) -> (Amount, Option<Span>) {
        let reading = self
            .reading
            .filter(|r| r.reset_at.is_none_or(|at| now < at));
        let Some(Reading { used, at, reset_at }) = reading else {
            return (Amount::ZERO, None);
        };
        if meter.resets() {
            return (used, reset_at.map(|at| at - now));
        }
        self.reading = None;
        let refill = meter.refill_per_second().unwrap_or_default() * (now - at).as_seconds();
        ((used - Amount::from_f64(refill)).at_least_zero(), None)
    }
}

impl Fleet {
    /// Only Redis knows what the peers have spent, so it is Redis that weighs a reading.
    pub(super) fn note_reading(&mut self, observed: &ReadingObserved, state: &State, now: Time) {
        let pool_id = observed.pool_id.as_str();
        let Some((pool, meter)) = state
            .pool(pool_id)
            .and_then(|p| Some((p, p.meter.as_ref()?)))
        else {
            return;
        };
        let fullest = pool.upstream.reconciler.fullest();
        let stated = fullest.is_some_and(|counter| counter.first_reset_at.is_some());
        let reading = Reading {
            used: fullest.map_or(
                meter.limit() - Amount::from_f64(observed.remaining),
                |counter| counter.used,
            ),
            at: fullest.map_or(now, |counter| counter.taken_at),
            reset_at: observed.reset_at.filter(|_| stated).map(Time::from),
        };
        let is_first = self
            .links
            .get(pool_id)
            .is_none_or(|link| link.told_reset_at != reading.reset_at);
        let within = if is_first {
            Span::ZERO
        } else {
            self.membership.interval
        };
        self.sync_by(pool_id, now + within);
        if let Some(link) = self.links.get_mut(pool_id) {
            (link.reading, link.told_reset_at) = (Some(reading), reading.reset_at);
        }
    }

    /// Passes on an event that changes a limit, starts or ends a pause, or is an operator's.
    pub fn share(&mut self, kind: &Kind, now: Time) {
        let provider = match kind {
            Kind::ConstraintObserved(constraint) => provider_of(&constraint.pool_id),
            Kind::ProviderError(error) if pauses(error) => &error.provider_id,
            Kind::ProviderRecovered(recovered) if recovered.reopened => &recovered.provider_id,
            Kind::OperatorIntervened(done) => return self.share_intervention(done, now),
            _ => return,
        };
        let shard = self.shards.entry(provider.into()).or_default();
        let note = shifted(now, kind.clone(), shard.clock_offset);
        if shard.notes.len() < MOST_UNSENT_NOTES {
            shard.notes.extend(json_for_peers(&note));
        }
        shard.due = shard.due.min(now);
    }

    pub(super) fn hear_notes(notes: &[String], clock_offset: Span, log: &mut Recorder) {
        for note in notes
            .iter()
            .filter_map(|note| serde_json::from_str::<Event>(note).ok())
        {
            let (Some(time), Some(kind)) = (note.time, note.kind) else {
                continue;
            };
            let note = shifted(time.into(), kind, Span::ZERO - clock_offset);
            let time = Time::from(note.time.unwrap_or_default());
            let is_news = log.now() - time < NEWS_FOR;
            let Some(kind) = note
                .kind
                .and_then(|kind| unless_overruled(kind, time, log.state()))
                .and_then(|kind| Self::as_heard(kind, is_news, log.state(), log.now()))
            else {
                continue;
            };
            log.record(kind);
        }
    }

    /// A peer's event as this sidecar should record it, if it should.
    fn as_heard(kind: Kind, is_news: bool, state: &State, now: Time) -> Option<Kind> {
        match kind {
            Kind::ConstraintObserved(ref constraint) => {
                let (id, pool) = (&constraint.pool_id, state.pool(&constraint.pool_id));
                let unknown = pool.is_none_or(|pool| pool.meter.is_none()) && !constraint.retired;
                (state.can_hold(id) && (is_news || unknown)).then_some(kind)
            }
            Kind::ProviderError(error) => {
                let in_force = error
                    .paused_until
                    .map_or(is_news, |until| now < until.into());
                let known = error.pool_ids.iter().all(|id| state.can_hold(id));
                (in_force && known).then_some(Kind::ProviderError(ProviderError {
                    from_peer: true,
                    // Only a success here could end the degraded state that this would add to.
                    failure: false,
                    ..error
                }))
            }
            Kind::ProviderRecovered(_) => is_news.then_some(kind),
            _ => None,
        }
    }
}

/// A sidecar that restarts reads the old notes again, and must not bring back what an operator has
/// since lifted or forgotten.
fn unless_overruled(mut kind: Kind, time: Time, state: &State) -> Option<Kind> {
    let stands = |actions: &[Action], id: &str| !state.interventions.overrule(actions, id, time);
    let lifting = [Action::Resume, Action::Forget];
    match &mut kind {
        Kind::ConstraintObserved(constraint) => stands(&[Action::Forget], &constraint.pool_id),
        Kind::ProviderError(error) if error.pool_ids.is_empty() => {
            stands(&lifting, &error.provider_id)
        }
        Kind::ProviderError(error) => {
            error.pool_ids.retain(|id| stands(&lifting, id));
            !error.pool_ids.is_empty()
        }
        _ => true,
    }
    .then_some(kind)
}

/// Without the fields that are false or empty. An earlier release drops a message with a field that
/// it does not know, so this lets it read all those that do not use one.
pub(super) fn json_for_peers(message: &impl Serialize) -> Option<String> {
    fn drop_defaults(value: &mut Value) {
        if let Value::Object(fields) = value {
            fields.retain(|_, value| {
                *value != false
                    && *value != ""
                    && value.as_array().is_none_or(|list| !list.is_empty())
            });
            fields.values_mut().for_each(drop_defaults);
        }
    }
    let mut json = serde_json::to_value(message).ok()?;
    drop_defaults(&mut json);
    Some(json.to_string())
}

fn pauses(error: &ProviderError) -> bool {
    error.paused_until.is_some() || error.refusal() == Refusal::OutOfMoney && !error.unconfirmed
}

/// An event, with its times moved onto another clock.
fn shifted(time: Time, mut kind: Kind, offset: Span) -> Event {
    if let Kind::ProviderError(error) = &mut kind {
        error.paused_until = error
            .paused_until
            .map(|until| (Time::from(until) + offset).into());
    }
    Event {
        sequence: 0,
        time: Some((time + offset).into()),
        kind: Some(kind),
    }
}
