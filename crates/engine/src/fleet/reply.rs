//! What to make of the authority's replies.

use forepace_proto::{
    FleetObserved, Interval, PeerDemand, ResetObserved, SliceGranted, event::Kind as Event,
};

use super::{
    AccountReply, AccountRequest, Fleet, SyncReply,
    link::{account, slice_life},
    request::{Before, Sent},
};
use crate::{Amount, Kind, Span, Time, Urgency, ledger::Recorder, meter::Meter};

/// A refilling pool's count always differs a little from Redis's. Less than this part of the limit
/// is not worth an event.
const NEGLIGIBLE_DRIFT: f64 = 0.001;

/// One account's part of an exchange.
struct Exchange<'a> {
    asked: &'a AccountRequest,
    before: Before,
    reply: &'a AccountReply,
    sent: &'a Sent,
    /// Redis's clock when it replied.
    redis_now: Time,
    paused: bool,
}

impl Fleet {
    /// Returns the accounts whose slices, or whose prospects of one, may have changed.
    pub fn handle_replies(
        &mut self,
        results: Vec<Result<SyncReply, String>>,
        log: &mut Recorder,
    ) -> Vec<String> {
        if self.leaving {
            return Vec::new();
        }
        let mut keys = Vec::new();
        for (sent, result) in std::mem::take(&mut self.sent).into_iter().zip(results) {
            keys.extend(
                sent.request
                    .accounts
                    .iter()
                    .map(|account| account.key.clone()),
            );
            match result {
                Ok(reply) => self.shard_replied(&sent, reply, log),
                Err(error) => self.shard_failed(sent, error, log.now()),
            }
        }
        keys
    }

    fn shard_failed(&mut self, sent: Sent, error: String, now: Time) {
        let retry_at = now + self.membership.interval / 2;
        for asked in &sent.request.accounts {
            self.sync_by(&asked.key, retry_at);
        }
        let shard = self.shards.entry(sent.request.shard.into()).or_default();
        shard.error = Some(error);
        shard.notes.splice(..0, sent.request.notes);
        let interventions = sent.request.interventions.into_iter();
        (shard.unsent_interventions).extend(interventions.map(|shared| shared.key.into()));
        shard.due = shard.due.min(retry_at);
    }

    fn shard_replied(&mut self, sent: &Sent, reply: SyncReply, log: &mut Recorder) {
        let (now, name) = (log.now(), sent.request.shard.as_str());
        let shard = self.shards.entry(name.into()).or_default();
        let reborn = std::mem::replace(&mut shard.born_at, reply.born_at) != reply.born_at;
        shard.error = None;
        shard.members = reply.members;
        shard.present_until = reply.now + sent.request.presence;
        shard.cursor = reply.cursor;
        let unchanged = if reborn {
            Time::default()
        } else {
            shard.changes_after
        };
        shard.changes_after = reply.changes_after.unwrap_or(unchanged);
        shard.clock_offset = reply.now - now;
        shard.polls_until = sent.at
            + if reply.polls {
                sent.request.presence
            } else {
                Span::ZERO
            };
        shard.paused_until = match reply.paused_for {
            Some(Span::ZERO) => shard.paused_until.or(Some(now)),
            wait => wait.map(|wait| now + wait),
        };
        if let Some(until) = shard.paused_until.filter(|until| now < *until) {
            shard.due = shard.due.min(until);
        }
        shard.interventions_after = reply.interventions_after;
        if reborn {
            let known = log.state().interventions.keys();
            shard.unsent_interventions.extend(known.cloned());
        }
        if !shard.unsent_interventions.is_empty() {
            shard.due = now;
        }
        Self::hear_interventions(&reply.interventions, reply.now - now, log);
        let accounts = sent.request.accounts.iter().zip(&sent.before);
        for ((asked, before), account_reply) in accounts.zip(&reply.accounts) {
            let exchange = Exchange {
                asked,
                before: *before,
                reply: account_reply,
                sent,
                redis_now: reply.now,
                paused: reply.paused_for.is_some(),
            };
            self.account_replied(&exchange, log);
        }
        Self::hear_notes(&reply.notes, reply.now - now, log);
        // The peers' budgets go in this log too, so that it can restore them once they have stopped.
        if !reply.changed.is_empty() && !log.state().budgets.is_full() {
            for key in &reply.changed {
                if self.due.get(key.as_str()).is_none() {
                    self.sync_by(key, now);
                }
            }
        }
        if reborn {
            self.sync_everything(Some(name), log.state(), now);
        }
    }

    fn account_replied(&mut self, exchange: &Exchange, log: &mut Recorder) {
        let Exchange {
            asked,
            before,
            reply,
            ..
        } = *exchange;
        let (now, key, account) = (log.now(), asked.key.as_str(), account(&asked.key));
        let Some(meter) = log.state().shared_meter(&account) else {
            return;
        };
        let escrow = meter.escrow(now).unwrap_or_default();
        let window_ended = before.window.is_some() && meter.current_window(now).is_none()
            || escrow.ended != before.escrow.ended;
        let shard = self.shards.get(exchange.sent.request.shard.as_str());
        let adjusted = shard.is_some_and(|shard| shard.unsent_interventions.contains(key));
        if window_ended || adjusted || meter.kind() != asked.kind {
            // The reply is about a count that is gone, so treat it as lost.
            return self.sync_by(key, now);
        }
        let link = self.links.entry(key.into()).or_default();
        (link.conflict, link.excluded) = (reply.conflict.clone(), reply.excluded);

        if reply.excluded {
            return;
        }
        let since = std::mem::replace(&mut link.heard_at, now);
        let life = reply.window_end.map(|end| end - exchange.redis_now);
        link.valid_until = exchange.sent.at + life.unwrap_or(Span::DAY).min(slice_life(meter));
        link.peers_holding = reply.peers_holding;
        link.peer_claim = reply.peer_claim;
        link.ended_early = false;
        link.peers_weights = reply.peers_weights;
        let refused = reply.granted < asked.need && !exchange.paused;
        link.refused_since = refused.then(|| link.refused_since.unwrap_or(now));
        if reply.granted >= asked.need + asked.extra {
            link.low_water = (reply.kept + reply.granted - asked.need).scaled(0.4);
        }
        if exchange.paused {
            // The waiters' turn to ask again is not prompt enough for the end of a pause.
            link.refused_since = None;
            self.due
                .set(key.into(), Some(now + self.membership.interval / 10));
        } else if self.due.get(key).is_none() {
            self.links.remove(key);
        }

        let moved_on = escrow
            .window
            .is_some_and(|(id, _)| Some(id) != reply.window_id);
        if moved_on && !account.pool_id.is_empty() {
            let reset = ResetObserved {
                pool_id: key.into(),
                early: false,
            };
            log.record(Event::ResetObserved(reset));
        }
        let meter = log.state().shared_meter(&account);
        if let Some(seen) = meter.and_then(|meter| observation(meter, exchange, moved_on, now)) {
            let seen = FleetObserved {
                account: Some(account.clone()),
                since: Some(since.max(now - Span::MINUTE).into()),
                ..seen
            };
            log.record(Event::FleetObserved(Box::new(seen)));
        }
        if reply.granted > Amount::ZERO {
            let (account, amount) = (Some(account), reply.granted.as_f64());
            log.record(Event::SliceGranted(SliceGranted { account, amount }));
        }
    }
}

/// The reply, with what has happened here since the request added back. Nothing if it is no news.
fn observation(
    meter: &Meter,
    exchange: &Exchange,
    moved_on: bool,
    now: Time,
) -> Option<FleetObserved> {
    let Exchange { asked, reply, .. } = *exchange;
    let (escrow, before) = (meter.escrow(now)?, exchange.before.escrow);
    let mut next = escrow;
    next.peers_slices = reply.peers_held;
    next.peers_reserved = reply.peers_reserved;
    next.window = reply.window_id.zip(reply.window_end);
    next.slice -= asked.keep - reply.kept;
    if !meter.is_slots() {
        next.slice -= before.slice.min(Amount::ZERO);
    }

    let since_request = escrow.spent - before.spent;
    let used = if meter.refills() {
        (next.spent, next.refunded) = (since_request, escrow.refunded - before.refunded);
        let used = reply.used + next.spent - next.refunded;
        // Redis dates our own charges later than we do. Taking that difference as new spending
        // would put it a whole window off.
        let is_first = before.acked == Time::default();
        match meter.kind() == Kind::Rolling && !is_first && !exchange.paused {
            true => used.min(meter.used(now) + reply.peers_spent + reply.outside),
            false => used,
        }
    } else {
        if moved_on {
            // A pool's reset has carried its open leases over, and a budget carries nothing.
            next.slice = Amount::ZERO;
            next.spent = if escrow.window.is_none() {
                escrow.spent
            } else {
                since_request.at_least_zero()
            };
        } else if next.window.is_some() || meter.is_slots() {
            next.spent = reply.own + since_request;
        }
        reply.used + next.spent - reply.own
    };

    let open = meter.current_window(now);
    let local_window = match next.window {
        // Counting from the reply's arrival, the window never ends here before it does there.
        Some((start, end)) if next.window != escrow.window => {
            let offset = now - exchange.redis_now;
            Some((start + offset, end + offset))
        }
        None if moved_on && next.spent == Amount::ZERO => None,
        _ => open,
    };
    let demands = Urgency::ALL
        .iter()
        .zip(reply.demand)
        .filter(|(_, amount)| *amount != Amount::ZERO);
    let peers_demand: Vec<_> = demands
        .map(|(urgency, amount)| PeerDemand {
            urgency: urgency.to_proto().into(),
            amount: amount.as_f64(),
        })
        .collect();

    let drift = (used - meter.used(now)).over(meter.limit()).abs();
    let tolerance = meter.refill_per_second().map_or(0.0, |_| NEGLIGIBLE_DRIFT);
    let others = !peers_demand.is_empty()
        || reply.peers_spent != Amount::ZERO
        || reply.outside != Amount::ZERO;
    let news = next != escrow || drift > tolerance || others || reply.granted > Amount::ZERO;
    news.then(|| FleetObserved {
        asked_at: Some(exchange.sent.request.serial.into()),
        used: used.at_least_zero().as_f64(),
        slice: next.slice.as_f64(),
        peers_slices: next.peers_slices.as_f64(),
        peers_reserved: next.peers_reserved.as_f64(),
        own_spent: next.spent.as_f64(),
        own_refunded: next.refunded.as_f64(),
        shared_window: next.window.map(interval),
        local_window: local_window.map(interval),
        peers_spent: reply.peers_spent.as_f64(),
        peers_demand,
        outside_spent: reply.outside.as_f64(),
        ..FleetObserved::default()
    })
}

pub(super) fn interval((start, end): (Time, Time)) -> Interval {
    Interval {
        start: Some(start.into()),
        end: Some(end.into()),
    }
}
