//! Takes commands, emits events, and keeps the deadlines.

use forepace_proto::{
    ListPoolsRequest, ListPoolsResponse, PolicyUpdated, ResetObserved, event::Kind,
};

use crate::{
    Answer, Call, CallerId, CheckedSettings, Command, Grant, Output, Rejection, State, Time,
    ask::{Queue, Turns},
    fleet::{Fleet, budget_key},
    forecasting::Schedule,
    ledger::{LeaseId, Pool, Recorder},
    names::{Name, provider_of},
    timers::Timers,
    upstream::{CircuitBreaker, Upstream},
};

#[derive(Debug)]
pub struct Engine {
    pub(crate) state: State,
    pub(crate) checked: CheckedSettings,
    pub(crate) queue: Queue,
    pub(crate) turns: Turns,
    pub(crate) schedule: Schedule,
    pub(crate) fleet: Option<Fleet>,
    /// When each open fixed window ends.
    resets: Timers<Name>,
    /// The latest time given. The engine's time never runs backwards, whatever the shell's does.
    pub(crate) now: Time,
    pub(crate) malformed_headers: u64,
}

/// What an event may have done to a pool.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Change {
    /// Nothing that could let a waiter through.
    Demand,
    /// Capacity may be back.
    Capacity,
    /// Anything, the pace and the rules' view of it included.
    Everything,
}

impl Engine {
    /// Carries on from a replayed state, and catches up with what fell due in the meantime.
    pub fn new(state: State, settings: CheckedSettings, now: Time, out: &mut Output) -> Self {
        let mut engine = Self {
            now: state.time(),
            state,
            checked: settings.clone(),
            queue: Queue::default(),
            turns: Turns::default(),
            schedule: Schedule::default(),
            fleet: None,
            resets: Timers::default(),
            malformed_headers: 0,
        };
        engine.all_pools_changed();
        engine.advance(now.max(engine.now), out);
        let membership = settings.membership.clone();
        engine.configure(settings, out);
        if let Some(membership) = membership {
            engine.join_fleet(membership, out);
        }
        engine
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// How many headers and polled fields have been ignored as unreadable since the engine started.
    pub fn malformed_headers(&self) -> u64 {
        self.malformed_headers
    }

    pub fn waiters(&self) -> usize {
        self.queue.len()
    }

    pub fn list_pools(&self, request: &ListPoolsRequest, now: Time) -> ListPoolsResponse {
        let mut list = self.state.pools(request, now);
        let waiters = self.queue.count_by_pool();
        for pool in &mut list.pools {
            pool.waiters = waiters.get(pool.id.as_str()).copied().unwrap_or(0);
            let own = self.state.pool(&pool.id).unwrap_or(Pool::unknown());
            pool.notice =
                CircuitBreaker::new(&self.state, &pool.id, own, now.max(self.state.time()))
                    .notice();
            pool.slices = self.slices(&pool.id, now);
        }
        list.fleet = self.fleet.as_ref().map(Fleet::view);
        list
    }

    /// When to send [`Command::Tick`] and to collect [`Self::forecast_jobs`] and
    /// [`Self::fleet_requests`], if nothing comes first.
    pub fn next_deadline(&self) -> Option<Time> {
        let deadlines = [
            self.state.leases.next_expiry(),
            self.resets.next(),
            self.queue.next_wake(),
            self.schedule.next_batch(),
            self.fleet.as_ref().and_then(Fleet::next_sync),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Appends to `out` the events, which are already applied, and the answers that rest on them.
    pub fn decide(&mut self, command: Command, now: Time, out: &mut Output) {
        self.advance(now.max(self.now), out);
        // A caller who has gone must not be served first.
        if let Command::Abandon(caller) = command {
            self.abandon(caller);
        }
        self.serve_queue(out);
        match command {
            Command::Call {
                caller,
                call,
                grant,
            } => {
                let answer = self.call(caller, call, grant.as_deref(), out);
                out.answers.extend(answer.transpose().map(|a| (caller, a)));
            }
            Command::Configure(settings) => {
                self.configure(settings, out);
                self.with_upstream(out, |upstream| upstream.reopen_after_payment());
            }
            Command::Polled(provider, poll) => {
                self.with_upstream(out, |upstream| upstream.handle_poll(&provider, *poll))
            }
            Command::Forecasted(results) => self.take_forecasts(results, out),
            Command::OfferToPoll(provider) => {
                if let Some(fleet) = &mut self.fleet {
                    fleet.offer_to_poll(&provider, self.now);
                }
            }
            Command::Synced(results) => self.take_syncs(results, out),
            Command::Drain => {
                self.queue.close(self.now);
                self.fleet
                    .iter_mut()
                    .for_each(|fleet| fleet.leave(self.now));
            }
            Command::Abandon(_) | Command::Tick => {}
        }
        self.serve_queue(out);
    }

    /// No answer means that the caller is in the queue.
    fn call(
        &mut self,
        caller: CallerId,
        call: Call,
        grant: Option<&Grant>,
        out: &mut Output,
    ) -> Result<Option<Answer>, Rejection> {
        Ok(match call {
            Call::Ask(ask) => self.ask(caller, ask, grant, out)?.map(Answer::Ask),
            Call::Report(report) => Some(Answer::Report(self.report(report, grant, out)?)),
            Call::Cancel(cancel) => Some(Answer::Cancel(self.cancel(cancel, grant, out)?)),
            Call::Renew(renew) => Some(Answer::Renew(self.renew(renew, grant, out)?)),
        })
    }

    /// Emits expiries and resets in the order, and at the times, that they fell due. Whether a lease
    /// counts in the next window depends on that order, not on how late the engine was woken.
    fn advance(&mut self, now: Time, out: &mut Output) {
        loop {
            let horizon = self.resets.next().map_or(now, |reset| reset.min(now));
            self.now = self.now.max(horizon);
            self.expire_leases(out);
            let Some(pool_id) = self.resets.pop_due(horizon) else {
                return;
            };
            let reset = ResetObserved {
                pool_id: pool_id.into(),
                early: false,
            };
            self.emit(Kind::ResetObserved(reset), out);
        }
    }

    fn configure(&mut self, checked: CheckedSettings, out: &mut Output) {
        self.checked = checked;
        if self.checked.settings == self.state.settings {
            return;
        }
        // Checked settings hold nothing that JSON cannot.
        if let Ok(settings_json) = serde_json::to_string(&self.checked.settings) {
            self.emit(Kind::PolicyUpdated(PolicyUpdated { settings_json }), out);
        }
    }

    pub(crate) fn emit(&mut self, kind: Kind, out: &mut Output) {
        let from = out.events.len();
        Recorder::new(&mut self.state, &mut out.events, self.now).record(kind);
        self.follow_from(from, out);
    }

    pub(crate) fn with_upstream(&mut self, out: &mut Output, handle: impl FnOnce(&mut Upstream)) {
        let from = out.events.len();
        handle(&mut Upstream {
            log: Recorder::new(&mut self.state, &mut out.events, self.now),
            in_fleet: self.fleet.is_some(),
            malformed_headers: &mut self.malformed_headers,
        });
        self.follow_from(from, out);
    }

    fn follow_from(&mut self, from: usize, out: &Output) {
        for kind in out
            .events
            .iter()
            .skip(from)
            .filter_map(|event| event.kind.as_ref())
        {
            self.follow(kind);
            if let Some(fleet) = &mut self.fleet {
                fleet.follow(kind, &self.state, self.now);
            }
        }
    }

    /// Brings the deadlines, the queue and the forecast schedule into line with an applied event.
    fn follow(&mut self, kind: &Kind) {
        let (costs, change) = match kind {
            Kind::IntentDecided(intent) => (&intent.costs, Change::Demand),
            Kind::IntentQueued(intent) => (&intent.costs, Change::Demand),
            Kind::UsageObserved(usage) => (&usage.costs, Change::Capacity),
            Kind::ResetObserved(reset) => {
                if let Some(pool) = self.state.pool(&reset.pool_id) {
                    self.turns
                        .start_over(&reset.pool_id, pool.window(), self.now);
                }
                return self.pool_changed(&reset.pool_id, Change::Everything);
            }
            Kind::ForecastComputed(forecast) => {
                if forecast.identity_id.is_empty() && forecast.scope_id.is_empty() {
                    self.queue.stir_pool(&forecast.pool_id, Change::Everything);
                }
                return;
            }
            Kind::PolicyUpdated(_) => {
                self.queue.stir_all(self.now);
                self.sync_everything(None);
                return self.all_pools_changed();
            }
            Kind::ConstraintObserved(constraint) => {
                return self.pool_changed(&constraint.pool_id, Change::Everything);
            }
            Kind::ReadingObserved(reading) => {
                return self.pool_changed(&reading.pool_id, Change::Capacity);
            }
            Kind::ProviderError(error) if error.pool_ids.is_empty() => {
                return self.provider_changed(&error.provider_id);
            }
            Kind::ProviderError(error) => {
                return (error.pool_ids.iter())
                    .for_each(|id| self.pool_changed(id, Change::Everything));
            }
            Kind::ProviderRecovered(recovered) => {
                return match recovered.pool_id.as_str() {
                    "" => self.provider_changed(&recovered.provider_id),
                    id => self.pool_changed(id, Change::Everything),
                };
            }
            // The ends of leases are followed in `lease_ending`, while their charges are known.
            _ => return,
        };
        for cost in costs {
            self.pool_changed(&cost.pool_id, change);
        }
    }

    /// Lets those who wait for what a lease holds look again.
    pub(crate) fn lease_ending(&mut self, id: LeaseId) {
        let Some(lease) = self.state.leases.get_unsettled(id) else {
            return;
        };
        for charge in &lease.charges {
            self.queue.stir_pool(&charge.pool, Change::Capacity);
        }
        for draw in &lease.draws {
            self.queue.stir_account(&draw.budget, &draw.holder);
            if let Some(fleet) = &mut self.fleet {
                let key = budget_key(&draw.budget, &draw.holder);
                fleet.note_changed(&key, self.now);
                self.queue.stir_slice(&key);
            }
        }
    }

    pub(crate) fn pool_changed(&mut self, id: &str, change: Change) {
        // A retired pool's window still ends.
        let Some(pool) = self.state.pools.get(id) else {
            return;
        };
        let reset_at = pool.open_window().map(|(_, end)| end);
        if self.resets.get(id) != reset_at {
            self.resets.set(id.into(), reset_at);
        }
        self.schedule.hasten(id, pool, self.now);
        self.queue.stir_pool(id, change);
    }

    fn provider_changed(&mut self, provider: &str) {
        let ids = self
            .state
            .pools
            .keys()
            .filter(|id| provider_of(id) == provider);
        for id in ids.cloned().collect::<Vec<_>>() {
            self.pool_changed(&id, Change::Everything);
        }
    }

    fn all_pools_changed(&mut self) {
        for id in self.state.pools.keys().cloned().collect::<Vec<_>>() {
            self.pool_changed(&id, Change::Everything);
        }
    }
}
