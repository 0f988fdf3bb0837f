//! Takes commands, emits events, and keeps the deadlines.

mod follow;
mod operator;

use forepace_proto::{
    AskRequest, AskResponse, Event, ListPoolsRequest, ListPoolsResponse, PolicyUpdated,
    ReportRequest, ReportResponse, ResetObserved, event::Kind,
};

use self::follow::{Follower, Live};
use crate::{
    Answer, Call, CallerId, CheckedSettings, Command, ForecastJob, Grant, Output, Rejection, Span,
    State, Time,
    admission::Intent,
    billing::Billing,
    fleet::{Fleet, SyncRequest},
    forecasting::Forecasting,
    ledger::{Pool, Recorder},
    scheduler::{Parts, Scheduler, repeat_approval},
    settle,
    upstream::{CircuitBreaker, Upstream},
};

#[derive(Debug)]
pub struct Engine {
    state: State,
    checked: CheckedSettings,
    live: Live,
    /// The latest time given. The engine's time never runs backwards, whatever the shell's does.
    now: Time,
    malformed_headers: u64,
}

/// The layers, lent out for one step. Whatever they record is followed up afterwards.
struct Layers<'a> {
    parts: Parts<'a>,
    scheduler: &'a mut Scheduler,
    forecasting: &'a mut Forecasting,
}

impl Engine {
    /// Carries on from a replayed state, and catches up with what fell due in the meantime.
    pub fn new(state: State, settings: CheckedSettings, now: Time, out: &mut Output) -> Self {
        let mut engine = Self {
            now: state.time(),
            state,
            checked: settings.clone(),
            live: Live::default(),
            malformed_headers: 0,
        };
        engine.follower().pools_changed(|_| true);
        engine.follower().budgets_moved();
        engine.advance(now, out);
        let membership = settings.membership.clone();
        engine.configure(settings, out);
        engine.live.fleet = membership.map(|membership| {
            engine.step(out, |layers| Fleet::join(membership, &mut layers.parts.log))
        });
        engine
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// How many headers and polled fields have been ignored as unreadable since the engine started.
    pub fn malformed_headers(&self) -> u64 {
        self.malformed_headers
    }

    /// How many calls are being held.
    pub fn waiters(&self) -> usize {
        self.live.scheduler.waiters()
    }

    /// Whether this sidecar should poll the provider. In a fleet, one does at a time.
    pub fn may_poll(&self, provider: &str, now: Time) -> bool {
        self.live
            .fleet
            .as_ref()
            .is_none_or(|fleet| fleet.may_poll(provider, now))
    }

    pub fn list_pools(&self, request: &ListPoolsRequest, now: Time) -> ListPoolsResponse {
        let (mut list, now) = (self.state.pools(request, now), now.max(self.state.time()));
        let held_up = self.live.scheduler.held_up_by_pool(now);
        for view in &mut list.pools {
            let pool = self.state.pool(&view.id).unwrap_or(Pool::unknown());
            let held_up = held_up.get(view.id.as_str()).copied().unwrap_or_default();
            (view.waiters, view.backlog) = (held_up.connected, held_up.backlog());
            if request.history {
                view.history = pool.history.hours(now);
            }
            view.notice = CircuitBreaker::new(&self.state, &view.id, pool, now).notice();
            view.slices = (self.live.fleet.as_ref().zip(pool.meter.as_ref()))
                .map(|(fleet, meter)| fleet.slices(&view.id, meter, now));
        }
        self.add_pauses_and_troubles(&request.pool_id, &mut list, now);
        list.fleet = self.live.fleet.as_ref().map(Fleet::view);
        self.state.system_clock().date_pools(&mut list);
        list
    }

    /// When to send [`Command::Tick`] and to collect [`Self::forecast_jobs`] and
    /// [`Self::fleet_requests`], if nothing comes first.
    pub fn next_deadline(&self) -> Option<Time> {
        let deadlines = [
            self.state.leases.next_expiry(),
            self.live.resets.next(),
            self.live.scheduler.next_deadline(),
            self.live.forecasting.next_deadline(),
            self.live.fleet.as_ref().and_then(Fleet::next_sync),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// The forecasts that are due. No more are given until these come back as
    /// [`Command::Forecasted`], so a slow worker makes forecasts rarer and never a backlog.
    pub fn forecast_jobs(&mut self, now: Time) -> Vec<ForecastJob> {
        self.live.forecasting.jobs(&self.state, now.max(self.now))
    }

    /// Makes a simulation of months quick: jobs come no more often than `least_rest`, and leave out
    /// identities and scopes unless a rule reads their forecasts.
    pub fn spare_forecasts(&mut self, least_rest: Span) {
        let policy = &self.checked.policy;
        let with_spenders = policy.reads_spenders() || policy.reads_budgets();
        self.live.forecasting.slow_down(least_rest, with_spenders);
    }

    /// The exchanges that are due. Send them once `out` is in the log. No more are given until the
    /// results come back, in the same order, as [`Command::Synced`].
    pub fn fleet_requests(&mut self, now: Time, out: &mut Output) -> Vec<SyncRequest> {
        let due = self.live.fleet.as_ref().and_then(Fleet::next_sync);
        if due.is_none_or(|due| now.max(self.now) < due) {
            return Vec::new();
        }
        self.decide(Command::Tick, now, out);
        let requests = self.step(
            out,
            |Layers {
                 parts, scheduler, ..
             }| { Some(parts.fleet.as_mut()?.requests(&**scheduler, &mut parts.log)) },
        );
        requests.unwrap_or_default()
    }

    /// Appends to `out` the events, which are already applied, and the answers that rest on them.
    pub fn decide(&mut self, command: Command, now: Time, out: &mut Output) {
        let first_answer = out.answers.len();
        self.advance(now, out);
        // A caller who has gone must not be served first.
        if let Command::Abandon(caller) = command {
            self.live.scheduler.abandon(caller, self.now);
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
            Command::Forecasted(results) => self.step(out, |layers| {
                layers
                    .forecasting
                    .handle_results(results, &mut layers.parts.log)
            }),
            Command::OfferToPoll(provider) => {
                if let Some(fleet) = &mut self.live.fleet {
                    fleet.offer_to_poll(&provider, self.now);
                }
            }
            Command::Synced(results) => self.step(
                out,
                |Layers {
                     parts, scheduler, ..
                 }| {
                    let keys = parts
                        .fleet
                        .as_mut()
                        .map(|fleet| fleet.handle_replies(results, &mut parts.log));
                    keys.iter()
                        .flatten()
                        .for_each(|key| scheduler.slice_changed(key));
                },
            ),
            Command::Drain => {
                self.live.scheduler.close(self.now);
                self.live
                    .fleet
                    .iter_mut()
                    .for_each(|fleet| fleet.leave(self.now));
            }
            Command::ClockOffset(offset) => {
                self.step(out, |layers| layers.parts.log.observe_clock(offset));
            }
            Command::Abandon(_) | Command::Tick => {}
        }
        self.serve_queue(out);
        if self.live.scheduler.has_ended_waits() {
            self.step(out, |layers| {
                layers.scheduler.record_ended_waits(&mut layers.parts.log)
            });
        }
        for (_, answer) in out.answers.iter_mut().skip(first_answer) {
            if let Ok(Answer::Ask(answer)) = answer {
                self.state.system_clock().date_answer(answer);
            }
        }
    }

    /// No answer means that the call is being held.
    fn call(
        &mut self,
        caller: CallerId,
        call: Call,
        grant: Option<&Grant>,
        out: &mut Output,
    ) -> Result<Option<Answer>, Rejection> {
        Ok(match call {
            Call::Ask(ask) => self.ask(caller, ask, grant, out)?.map(Answer::Ask),
            Call::Report(report) => Some(Answer::Report(self.report(&report, grant, out)?)),
            Call::Cancel(cancel) => {
                let lease = self.state.leases.get_by_text(&cancel.lease_id).cloned();
                let answer = self.step(out, |layers| {
                    settle::cancel(&cancel, grant, &mut layers.parts.log)
                })?;
                self.follower().lease_ended(lease.as_ref());
                Some(Answer::Cancel(answer))
            }
            Call::Renew(renew) => Some(Answer::Renew(self.step(out, |layers| {
                settle::renew(&renew, grant, &mut layers.parts.log)
            })?)),
        })
    }

    fn ask(
        &mut self,
        caller: CallerId,
        ask: AskRequest,
        grant: Option<&Grant>,
        out: &mut Output,
    ) -> Result<Option<AskResponse>, Rejection> {
        let mut intent = Intent::check(ask, &self.state, grant, self.now)?;
        intent.update_quote(&self.checked, &self.state);
        if intent.dry_run {
            return Ok(Some(self.step(out, |layers| {
                layers.scheduler.dry_run(&intent, &layers.parts)
            })));
        }
        let limits = (intent.call.as_ref()).map(|call| call.0.missing_limits(&self.state));
        for limit in limits.into_iter().flatten() {
            let limit = Kind::ConstraintObserved(limit);
            self.step(out, |layers| layers.parts.log.record(limit));
            intent.update_estimate(&self.state);
        }
        if let Some(repeat) = self.prepare(&intent, out)? {
            return Ok(Some(repeat));
        }
        self.step(out, |layers| {
            let answer = layers.scheduler.ask(caller, intent, &mut layers.parts)?;
            // A dry run cannot refresh a forecast, and must see what the next ask would.
            let pools = answer.iter().flat_map(|answer| &answer.outlooks);
            (layers.forecasting).refresh(
                pools.map(|pool| pool.pool_id.as_str()),
                &mut layers.parts.log,
            );
            Ok(answer)
        })
    }

    /// Judges again each held call whose time has come, or for which something has changed.
    fn serve_queue(&mut self, out: &mut Output) {
        while let Some((caller, waiter)) = self.live.scheduler.next_waiter(self.now) {
            let answer = match self.prepare(&waiter.intent, out).transpose() {
                None => self
                    .step(out, |layers| {
                        layers.scheduler.serve(waiter, &mut layers.parts)
                    })
                    .map(Ok),
                settled => {
                    self.live.scheduler.dismiss(waiter, self.now);
                    settled
                }
            };
            out.answers
                .extend(answer.map(|answer| (caller, answer.map(Answer::Ask))));
        }
    }

    /// Gets ready to judge an intent, unless its request has been approved already.
    fn prepare(
        &mut self,
        intent: &Intent,
        out: &mut Output,
    ) -> Result<Option<AskResponse>, Rejection> {
        if let Some(repeat) = repeat_approval(intent, &self.state, self.now)? {
            return Ok(Some(repeat));
        }
        self.step(out, |layers| {
            settle::make_room_for_lease(&mut layers.parts.log)?;
            layers
                .forecasting
                .refresh(intent.amounts().map(|(id, _)| id), &mut layers.parts.log);
            Ok(None)
        })
    }

    fn report(
        &mut self,
        report: &ReportRequest,
        grant: Option<&Grant>,
        out: &mut Output,
    ) -> Result<ReportResponse, Rejection> {
        let Some(mut usage) = settle::reported_usage(&self.state, report, grant)? else {
            return Ok(ReportResponse { applied: false });
        };
        let (checked, state) = (&self.checked, &self.state);
        usage.bill = Billing { checked, state }.settle(report, &usage);
        let lease = self.state.leases.get_by_text(&usage.lease_id).cloned();
        self.with_upstream(out, |upstream| upstream.handle_report(report, usage));
        self.follower().lease_ended(lease.as_ref());
        Ok(ReportResponse { applied: true })
    }

    /// Records expiries and resets in the order, and at the times, that they fell due. Whether a
    /// lease counts in the next window depends on that order, not on how late the engine was woken.
    fn advance(&mut self, now: Time, out: &mut Output) {
        let now = now.max(self.now);
        self.state.now.0 = now;
        loop {
            let horizon = self.live.resets.next().map_or(now, |reset| reset.min(now));
            self.now = self.now.max(horizon);
            self.step(out, |layers| settle::expire_leases(&mut layers.parts.log));
            let Some(pool_id) = self.live.resets.pop_due(horizon) else {
                return;
            };
            let reset = ResetObserved {
                pool_id: pool_id.into(),
                early: false,
            };
            self.step(out, |layers| {
                layers.parts.log.record(Kind::ResetObserved(reset))
            });
        }
    }

    fn configure(&mut self, checked: CheckedSettings, out: &mut Output) {
        self.checked = checked;
        if self.checked.settings == self.state.settings {
            return;
        }
        // Checked settings hold nothing that JSON cannot.
        if let Ok(settings_json) = serde_json::to_string(&self.checked.settings) {
            let updated = Kind::PolicyUpdated(PolicyUpdated { settings_json });
            self.step(out, |layers| layers.parts.log.record(updated));
        }
    }

    fn step<T>(&mut self, out: &mut Output, run: impl FnOnce(&mut Layers) -> T) -> T {
        let first = out.events.len();
        let result = run(&mut Layers {
            parts: Parts {
                log: Recorder::new(&mut self.state, &mut out.events, self.now),
                checked: &self.checked,
                fleet: self.live.fleet.as_mut(),
            },
            scheduler: &mut self.live.scheduler,
            forecasting: &mut self.live.forecasting,
        });
        kinds_from(&out.events, first).for_each(|kind| self.follower().follow(kind));
        result
    }

    /// What this sidecar hears from a provider, the rest of a fleet is told too.
    fn with_upstream(&mut self, out: &mut Output, handle: impl FnOnce(&mut Upstream)) {
        let first = out.events.len();
        handle(&mut Upstream {
            log: Recorder::new(&mut self.state, &mut out.events, self.now),
            in_fleet: self.live.fleet.is_some(),
            malformed_headers: &mut self.malformed_headers,
        });
        for kind in kinds_from(&out.events, first) {
            self.follower().follow(kind);
            self.live
                .fleet
                .iter_mut()
                .for_each(|fleet| fleet.share(kind, self.now));
        }
    }

    fn follower(&mut self) -> Follower<'_> {
        Follower {
            live: &mut self.live,
            state: &self.state,
            checked: &self.checked,
            now: self.now,
        }
    }
}

fn kinds_from(events: &[Event], first: usize) -> impl Iterator<Item = &Kind> {
    events
        .iter()
        .skip(first)
        .filter_map(|event| event.kind.as_ref())
}
