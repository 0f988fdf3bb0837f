//! What happens in one run.

use std::collections::BTreeMap;

use forepace_engine::{Call, CallerId, Command, Time};
use forepace_proto::{
    AskRequest, CancelRequest, Duration, ListPoolsRequest, RenewRequest, ReportRequest,
};
use rand::{
    RngExt, SeedableRng,
    seq::{IndexedRandom, IteratorRandom},
};
use rand_pcg::Pcg64;

use crate::{
    Fault, Tally, Violation,
    callers::Callers,
    daemon::{Daemon, Disk, Input},
    plan::{POOLS, Plan, SECOND},
    require,
};

const STEPS: usize = 200;
const START: i64 = 1_800_000_000 * SECOND;

struct World {
    random: Pcg64,
    fault: Option<Fault>,
    plan: Plan,
    /// What the engine is told the time is. It may jump either way.
    clock: i64,
    daemon: Daemon,
    callers: Callers,
    /// Every call so far. Its place is its caller's id.
    calls: Vec<Call>,
}

/// Returns the log that the run wrote.
pub fn run(seed: u64, fault: Option<Fault>, tally: &mut Tally) -> Result<Vec<Vec<u8>>, Violation> {
    let mut random = Pcg64::seed_from_u64(seed);
    let plan = Plan::new(&mut random);
    let mut world = World {
        daemon: Daemon::start(Disk::default(), &plan, START, fault),
        callers: Callers::new(&plan.limits),
        calls: Vec::new(),
        clock: START,
        random,
        fault,
        plan,
    };
    world.flush()?;
    for _ in 0..STEPS {
        world.step()?;
    }
    world.come_to_rest()?;
    for (what, count) in world.callers.tally {
        *tally.entry(what).or_default() += count;
    }
    Ok(world.daemon.disk.log)
}

impl World {
    fn step(&mut self) -> Result<(), Violation> {
        match self.random.random_range(0..100) {
            0..40 => self.ask(),
            40..58 => self.end_or_renew_a_lease(),
            58..60 => self.report_unasked(),
            60..66 => self.repeat_a_call(),
            66..69 => self.abandon(),
            69..86 => {
                let pause = self.random.random_range(0..2 * SECOND);
                self.pass(pause)?;
            }
            86..88 => self.clock += self.random.random_range(-10 * SECOND..40 * SECOND),
            88..95 => self.daemon.finish_forecasts(self.clock),
            95..97 => {
                self.plan.edit(&mut self.random, 0.3);
                self.daemon.configure(&self.plan, self.clock);
            }
            97..99 => self.crash()?,
            _ => {
                self.flush()?;
                self.daemon.snapshot();
            }
        }
        if self.random.random_bool(0.5) {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Violation> {
        for step in self.daemon.flush() {
            self.callers.observe(&step)?;
        }
        let (state, now) = (self.daemon.engine.state(), self.daemon.now);
        (self.callers.books).check_leases(state, &self.callers.limits, now)
    }

    fn crash(&mut self) -> Result<(), Violation> {
        let (disk, told) = self.daemon.crash();
        for step in told {
            self.callers.observe(&step)?;
        }
        self.callers.waiting.clear();
        self.callers.count("crashes");
        self.daemon = Daemon::start(disk, &self.plan, self.clock, self.fault);
        self.flush()
    }

    /// Lets time pass, waking the engine whenever it asks.
    fn pass(&mut self, micros: i64) -> Result<(), Violation> {
        let end = self.clock + micros;
        loop {
            self.daemon.decide(Input::Other, Command::Tick, self.clock);
            self.daemon.begin_forecasts();
            let deadline = self.daemon.engine.next_deadline().map(Time::as_micros);
            let spins = deadline.is_some_and(|deadline| deadline <= self.daemon.now);
            require(!spins, "answers", || "a deadline is in the past".into())?;
            if self.clock == end {
                return Ok(());
            }
            self.clock = deadline.unwrap_or(end).min(end);
        }
    }

    /// With everyone gone quiet, everything must come back.
    fn come_to_rest(&mut self) -> Result<(), Violation> {
        self.flush()?;
        // JSON takes longer than all the rest of a run.
        self.daemon.check_replay(self.random.random_bool(0.05))?;
        self.clock = self.daemon.now;
        self.pass(600 * SECOND)?;
        self.flush()?;
        let engine = &self.daemon.engine;
        require(engine.waiters() == 0, "answers", || "a waiter stays".into())?;
        let now = Time::from_micros(self.clock);
        for pool in engine.list_pools(&ListPoolsRequest::default(), now).pools {
            let whole = pool.remaining == pool.limit;
            require(whole, "leases", || format!("not all came back: {pool:?}"))?;
        }
        Ok(())
    }

    fn call(&mut self, call: Call) {
        let caller = self.calls.len() as CallerId;
        self.calls.push(call.clone());
        self.daemon.call(caller, call, self.clock);
    }

    fn ask(&mut self) {
        let (identity, scope) = self.spender();
        let named = self.random.random_bool(0.5);
        let patient = self.random.random_bool(0.5);
        let request_id = named.then(|| self.calls.len().to_string());
        let ask = AskRequest {
            identity,
            scope,
            urgency: self.random.random_range(0..=4),
            costs: self.costs(),
            max_wait: patient.then(|| self.up_to(30)),
            lease_ttl: Some(self.up_to(10)),
            request_id: request_id.unwrap_or_default(),
            ..AskRequest::default()
        };
        self.call(Call::Ask(ask));
    }

    /// Mostly an open lease. Any other makes a report late or repeated, and many get none at all.
    fn end_or_renew_a_lease(&mut self) {
        let (any, now) = (self.random.random_bool(0.3), self.daemon.now);
        let leases = (self.callers.books.leases.iter()).filter(|(_, l)| any || l.is_open(now));
        let Some((lease_id, lease)) = leases.choose(&mut self.random) else {
            return;
        };
        let (lease_id, mut costs) = (lease_id.clone(), lease.charge.costs.clone());
        let call = match self.random.random_range(0..10) {
            0..2 => Call::Cancel(CancelRequest { lease_id }),
            2 => Call::Renew(RenewRequest {
                lease_id,
                lease_ttl: Some(self.up_to(10)),
            }),
            _ => {
                costs.retain(|_, cost| {
                    *cost *= [0.0, 0.5, 1.0, 1.5].choose(&mut self.random).unwrap();
                    self.random.random_bool(0.7)
                });
                Call::Report(ReportRequest {
                    lease_id,
                    costs,
                    ..ReportRequest::default()
                })
            }
        };
        self.call(call);
    }

    fn report_unasked(&mut self) {
        let (identity, scope) = self.spender();
        let report = ReportRequest {
            identity,
            scope,
            costs: self.costs(),
            request_id: self.calls.len().to_string(),
            ..ReportRequest::default()
        };
        self.call(Call::Report(report));
    }

    fn repeat_a_call(&mut self) {
        let recent = self.calls.iter().rev().take(10);
        if let Some(call) = recent.choose(&mut self.random) {
            self.call(call.clone());
        }
    }

    fn abandon(&mut self) {
        if let Some(&caller) = self.callers.waiting.keys().choose(&mut self.random) {
            (self.daemon).decide(Input::Abandon(caller), Command::Abandon(caller), self.clock);
        }
    }

    fn spender(&mut self) -> (String, String) {
        let mut pick = |names: &[&str]| names.choose(&mut self.random).unwrap().to_string();
        (pick(&["a", "b", "c"]), pick(&["", "x", "x/1", "x/2", "y"]))
    }

    fn costs(&mut self) -> BTreeMap<String, f64> {
        let count = self.random.random_range(1..=3);
        let cost = |_| {
            let (pool, _) = POOLS.choose(&mut self.random).unwrap();
            let amounts = [0.25, 1.0, 1.0, 1.0, 2.0, 3.0, 5.0];
            (pool.to_string(), *amounts.choose(&mut self.random).unwrap())
        };
        (0..count).map(cost).collect()
    }

    fn up_to(&mut self, seconds: i64) -> Duration {
        Duration::from_micros(self.random.random_range(1000..seconds * SECOND))
    }
}
