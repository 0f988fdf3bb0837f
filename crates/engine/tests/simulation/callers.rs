//! What callers know, and the checker of their answers: each call gets one, in time, and a repeat
//! has no second effect.

use std::collections::{BTreeMap, BTreeSet};

use forepace_engine::{Answer, Call, CallerId};
use forepace_proto::{AskRequest, AskResponse, ReportRequest, Verdict, event::Kind};

use crate::{
    Tally, Violation,
    books::{Books, Charge},
    daemon::{Input, Step},
    plan::Limit,
    require,
};

#[derive(Default)]
pub struct Callers {
    pub books: Books,
    pub tally: Tally,
    /// The calls with no answer yet, and when each must have one.
    pub waiting: BTreeMap<CallerId, (Call, i64)>,
    /// The limits in force.
    pub limits: Vec<Limit>,
    /// The lease that each request id was last given.
    requests: BTreeMap<String, String>,
    reports: BTreeSet<String>,
}

impl Callers {
    pub fn new(limits: &[Limit]) -> Self {
        Self {
            limits: limits.to_vec(),
            ..Self::default()
        }
    }

    pub fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    /// Learns the outcome of one command.
    pub fn observe(&mut self, step: &Step) -> Result<(), Violation> {
        let now = step.now;
        let mut reconfigured = false;
        for event in &step.events {
            match &event.kind {
                Some(Kind::ResetObserved(reset)) => {
                    let time = event.time.unwrap().as_micros();
                    self.books.reset(&reset.pool_id, &self.limits, time)?;
                    self.count("resets");
                }
                Some(Kind::PolicyUpdated(_)) => reconfigured = true,
                _ => {}
            }
        }
        match &step.input {
            Input::Call(caller, call) => {
                let call = Call::clone(call);
                let wait = match &call {
                    // One who comes back on time may be held for a second, rather than sent away again.
                    Call::Ask(ask) => ask.max_wait.unwrap_or_default().as_micros().max(1_000_000),
                    _ => 0,
                };
                self.waiting.insert(*caller, (call, now + wait));
            }
            Input::Abandon(caller) if self.waiting.remove(caller).is_some() => {
                self.count("abandoned waiters");
            }
            _ => {}
        }
        // A waiter served in the same step as a reload may have been judged by either config.
        let next = match &step.input {
            Input::Configure(limits) if reconfigured => limits.clone(),
            _ => self.limits.clone(),
        };
        for (limit, next) in self.limits.iter_mut().zip(&next) {
            (limit.amount, limit.peak) = (limit.amount.max(next.amount), next.peak);
        }
        for (caller, answer) in &step.answers {
            let queued = !matches!(step.input, Input::Call(own, _) if own == *caller);
            let unasked = || ("answers", format!("{answer:?} answers no call"));
            let (call, _) = self.waiting.remove(caller).ok_or_else(unasked)?;
            match answer {
                Ok(answer) => self.answered(&call, answer, queued, now)?,
                Err(rejection) => return Err(("answers", format!("{call:?}: {rejection}"))),
            }
        }
        self.limits = next;

        let overdue = self.waiting.values().find(|(_, deadline)| *deadline <= now);
        require(overdue.is_none(), "answers", || {
            format!("at {now} there is no answer to {overdue:?}")
        })
    }

    fn answered(
        &mut self,
        call: &Call,
        answer: &Answer,
        queued: bool,
        now: i64,
    ) -> Result<(), Violation> {
        let is_open = |id: &String| self.books.leases[id].is_open(now);
        let (applied, should_apply) = match (call, answer) {
            (Call::Ask(ask), Answer::Ask(answer)) => return self.decided(ask, answer, queued, now),
            (Call::Report(report), Answer::Report(answer)) => {
                (answer.applied, self.reported(report, now))
            }
            (Call::Cancel(cancel), Answer::Cancel(answer)) => {
                let open = is_open(&cancel.lease_id);
                if open {
                    let lease = self.books.leases.get_mut(&cancel.lease_id).unwrap();
                    lease.end(now);
                    lease.charge.costs.clear();
                }
                (answer.applied, open)
            }
            (Call::Renew(renew), Answer::Renew(answer)) => {
                let open = is_open(&renew.lease_id);
                if open {
                    let lease = self.books.leases.get_mut(&renew.lease_id).unwrap();
                    lease.expires_at = now + renew.lease_ttl.unwrap().as_micros();
                }
                (answer.applied, open)
            }
            _ => (true, false),
        };
        require(applied == should_apply, "leases", || {
            format!("{call:?} got {answer:?}")
        })
    }

    fn decided(
        &mut self,
        ask: &AskRequest,
        answer: &AskResponse,
        queued: bool,
        now: i64,
    ) -> Result<(), Violation> {
        let sound = |holds| require(holds, "answers", || format!("{ask:?} got {answer:?}"));
        let approved = answer.verdict() == Verdict::Approve;
        sound(approved != answer.lease_id.is_empty() && !answer.reason.is_empty())?;
        let earlier = self.requests.get(&ask.request_id);
        if let Some(lease_id) = earlier.filter(|id| self.books.leases[*id].is_open(now)) {
            sound(answer.lease_id == *lease_id)?;
            self.count("repeated approvals");
        } else if approved {
            sound(!self.books.leases.contains_key(&answer.lease_id))?;
            (self.books).approve(&answer.lease_id, ask, &self.limits, now)?;
            if !ask.request_id.is_empty() {
                (self.requests).insert(ask.request_id.clone(), answer.lease_id.clone());
            }
            self.count(match queued {
                true => "approvals from the queue",
                false => "approvals",
            });
        } else if answer.verdict() == Verdict::Throttle {
            sound(answer.wait.is_some_and(|wait| wait.as_micros() > 0))?;
            self.count("throttles");
        }
        Ok(())
    }

    /// Whether the report is news.
    fn reported(&mut self, report: &ReportRequest, now: i64) -> bool {
        let lease = self.books.leases.get(&report.lease_id);
        let late = lease.is_some_and(|lease| !lease.is_open(now));
        let news = match lease {
            Some(lease) => !lease.settled,
            None => self.reports.insert(report.request_id.clone()),
        };
        if !news {
            self.count("repeated reports");
        } else if lease.is_some() {
            self.books.settle(&report.lease_id, &report.costs, now);
            if late {
                self.count("late reports");
            }
        } else {
            self.books.extras.push(Charge {
                time: now,
                identity: report.identity.clone(),
                scope: report.scope.clone(),
                costs: report.costs.clone(),
            });
        }
        news
    }
}
