//! What operators see and do, where it takes a clock that the test moves.

use forepace_engine::{Call, Command, Engine, Output, Rejection, Span, Time};
use forepace_proto::{
    AdjustRequest, AskRequest, ExplainWaitsRequest, ExplainWaitsResponse, ListPoolsRequest,
    ListQueueRequest, PauseRequest, ReportRequest, ResumeRequest, State, Urgency, Verdict,
    WaitCause,
};

use crate::rig::{Rig, START, critical, intent, patient, urgent};

const POOL: &str = "acme/requests";

fn pool(limit: u32, window: &str, kind: &str) -> String {
    format!("[pools.'{POOL}']\nlimit = {limit}\nwindow = '{window}'\nkind = '{kind}'\n")
}

impl Rig {
    pub fn operate<T>(
        &mut self,
        act: impl FnOnce(&mut Engine, Time, &mut Output) -> Result<T, Rejection>,
    ) -> T {
        let mut out = Output::default();
        let answer = act(&mut self.engine, self.now, &mut out).unwrap();
        self.events.extend(out.events);
        let answers = out.answers.into_iter();
        (self.answers).extend(answers.map(|(caller, answer)| (caller, (self.now, answer))));
        answer
    }

    fn pause(&mut self, target: &str, identity: &str, seconds: Option<i64>) {
        let request = PauseRequest {
            target: target.into(),
            identity: identity.into(),
            duration: seconds.map(|seconds| Span::seconds(seconds).into()),
            ..PauseRequest::default()
        };
        self.operate(|engine, now, out| engine.pause(request, now, out));
    }

    fn resume(&mut self, target: &str) {
        let request = ResumeRequest {
            target: target.into(),
            ..ResumeRequest::default()
        };
        self.operate(|engine, now, out| engine.resume(request, now, out));
    }

    fn why(&self, identity: &str) -> ExplainWaitsResponse {
        let request = ExplainWaitsRequest {
            identity: identity.into(),
            ..Default::default()
        };
        self.engine.explain_waits(&request, self.now).unwrap()
    }

    fn state(&self, pool_id: &str) -> State {
        self.pool(pool_id).forecast.unwrap().state()
    }
}

#[test]
fn when_a_pause_ends_the_most_urgent_go_first() {
    for seconds in [Some(20), None] {
        let mut rig = Rig::new(&(pool(1, "1h", "fixed") + "[policy]\nbuiltin = false"));
        rig.pause("acme", "", seconds);
        let [early, late] = [Urgency::Background, Urgency::High].map(|urgency| {
            rig.submit(Call::Ask(patient(
                60,
                urgent(urgency, intent("a", POOL, 1.0)),
            )))
        });
        rig.wait(20.001);
        rig.resume("acme");
        let (at, answer) = rig.answer(late).unwrap();
        assert_eq!((at.round(), answer.verdict()), (20.0, Verdict::Approve));
        assert_eq!(rig.answer(early).unwrap().1.verdict(), Verdict::Throttle);
    }
}

#[test]
fn a_paused_caller_keeps_no_quota_from_the_others() {
    let mut rig = Rig::new(&pool(10, "1h", "fixed"));
    rig.lease(critical(POOL, 6.0));
    let runaway = urgent(Urgency::Critical, intent("runaway", POOL, 4.0));
    rig.pause("", "runaway", Some(30));
    rig.submit(Call::Ask(patient(60, runaway)));
    rig.lease(critical(POOL, 4.0));
    assert_eq!(rig.pool(POOL).waiters, 0);
}

#[test]
fn adjusting_corrects_each_kind_of_window_and_keeps_calls_in_flight() {
    for kind in ["fixed", "rolling", "bucket"] {
        let mut rig = Rig::new(&pool(1000, "24h", kind));
        let mistaken = rig.lease(intent("a", POOL, 1.0));
        rig.lease(intent("a", POOL, 5.0));
        rig.report(&mistaken, &[(POOL, 1e9)]);
        rig.wait(5.0);
        for used in [10.0, 500.0, 10.0] {
            let request = AdjustRequest {
                pool_id: POOL.into(),
                used: Some(used),
                ..Default::default()
            };
            rig.operate(|engine, now, out| engine.adjust(request, now, out));
            assert_eq!(rig.remaining(POOL), 995.0 - used, "{kind}");
        }
        // The mistake must not live on as a forecast that holds quota back.
        rig.wait(5.0);
        rig.lease(urgent(Urgency::Background, intent("b", POOL, 100.0)));
    }
}

#[test]
fn lowering_a_budget_calms_its_forecast() {
    let budget =
        format!("[[budgets]]\npool = '{POOL}'\nidentity = '*'\nlimit = 50\nwindow = '24h'");
    let mut rig = Rig::new(&(pool(1000, "1h", "fixed") + &budget));
    let lease = rig.lease(critical(POOL, 1.0));
    rig.report(&lease, &[(POOL, 500.0)]);
    let alarm = |rig: &mut Rig| {
        rig.wait(5.0);
        let request = ListPoolsRequest {
            budgets: true,
            ..ListPoolsRequest::default()
        };
        let mut budget = rig.engine.list_pools(&request, rig.now).budgets.remove(0);
        budget.holders.remove(0).forecast_text
    };
    assert_ne!(alarm(&mut rig), "");
    let request = AdjustRequest {
        identity: "a".into(),
        used: Some(10.0),
        ..AdjustRequest::default()
    };
    rig.operate(|engine, now, out| engine.adjust(request, now, out));
    assert_eq!(alarm(&mut rig), "");
}

#[test]
fn waits_are_totalled_by_cause_and_outlive_a_restart() {
    let mut rig = Rig::new(&pool(10, "100s", "fixed"));
    rig.spend(urgent(Urgency::Critical, intent("hog", POOL, 10.0)));
    rig.pause("", "job", Some(30));
    let job = || urgent(Urgency::Critical, intent("job", POOL, 1.0));
    let held = rig.submit(Call::Ask(patient(600, job())));
    rig.wait(40.0);
    assert_eq!(rig.why("job").waits.len(), 2, "an open wait counts");
    let impatient = rig.submit(Call::Ask(patient(600, job())));
    rig.wait(10.0);
    rig.send(Command::Abandon(impatient));
    // One that is throttled and comes back on time has waited too.
    let wait = Span::from(rig.ask(job()).wait.unwrap());
    rig.wait(wait.as_seconds());
    rig.lease(job());
    assert!(rig.answer(held).is_some());

    rig.restart(0.0);
    let why = rig.why("job");
    let waits = why.waits.iter().map(|wait| {
        let seconds = wait.waited.unwrap().seconds as f64 / 10.0;
        (
            wait.obstacle.as_ref().unwrap().cause(),
            seconds.round() * 10.0,
            wait.calls,
            wait.unserved,
        )
    });
    let expected = [
        (WaitCause::Limit, 70.0 + 10.0 + 50.0, 3, 1),
        (WaitCause::Pause, 30.0, 1, 0),
    ];
    assert_eq!(Vec::from_iter(waits), expected);
    assert_eq!(
        (why.pools[0].calls, &*why.waits[0].others[0].identity),
        (2, "hog")
    );
    rig.wait(26.0 * 3600.0);
    assert_eq!(rig.why("job"), ExplainWaitsResponse::default());
}

#[test]
fn a_call_that_did_not_wait_records_only_its_decision() {
    let mut rig = Rig::new(&pool(1000, "1h", "fixed"));
    let before = rig.events.len();
    let answer = rig.ask(critical(POOL, 1.0));
    assert_eq!(rig.events.len(), before + 1);
    assert!(answer.reason.starts_with("go ahead"), "{}", answer.reason);
}

#[test]
fn a_pool_shows_only_the_waiters_that_it_holds_up() {
    let roomy = "[pools.'acme/tokens']\nlimit = 1e6\nwindow = '1m'\n";
    let mut rig = Rig::new(&(pool(60, "1m", "bucket") + roomy));
    rig.spend(critical(POOL, 60.0));
    let mut both = patient(60, critical(POOL, 5.0));
    both.costs.insert("acme/tokens".into(), 100.0);
    for _ in 0..4 {
        rig.submit(Call::Ask(both.clone()));
    }
    let (tight, roomy) = (rig.pool(POOL), rig.pool("acme/tokens"));
    assert_eq!((tight.waiters, roomy.waiters, roomy.backlog), (4, 0, None));
    let clears_in = Time::from(tight.backlog.unwrap().clears_at.unwrap()) - START;
    assert_eq!(clears_in.as_seconds().round(), 20.0);
    let request = ListQueueRequest {
        top: 3,
        ..ListQueueRequest::default()
    };
    let queue = rig.engine.list_queue(&request, rig.now);
    assert_eq!((queue.waiters.len(), queue.total), (3, 4));
}

#[test]
fn a_throttled_caller_that_falls_silent_is_no_backlog() {
    let mut rig = Rig::new(&pool(1, "30m", "fixed"));
    rig.spend(critical(POOL, 1.0));
    rig.ask(critical(POOL, 1.0));
    for (seconds, is_silent) in [(60.0, false), (90.0, true)] {
        rig.wait(seconds);
        let queue = rig.engine.list_queue(&ListQueueRequest::default(), rig.now);
        assert_eq!(queue.waiters[0].silent, is_silent);
        assert_eq!(rig.pool(POOL).backlog.is_none(), is_silent);
    }
}

#[test]
fn a_dry_run_does_not_stand_behind_its_own_held_ask() {
    let mut rig = Rig::new(&pool(60, "1m", "bucket"));
    rig.spend(critical(POOL, 60.0));
    rig.submit(Call::Ask(patient(60, critical(POOL, 10.0))));
    let mut dry_run = |identity: &str| {
        let (identity, dry_run) = (identity.into(), true);
        let answer = rig.ask(AskRequest {
            identity,
            dry_run,
            ..critical(POOL, 10.0)
        });
        (
            answer.wait.unwrap().seconds,
            answer.reason.contains("ahead"),
        )
    };
    assert_eq!([dry_run("a"), dry_run("b")], [(10, false), (20, true)]);
}

/// 600 calls in 30 s. A learned pool hears of each from its provider.
fn batch(rig: &mut Rig, pool_id: &str, is_learned: bool) {
    for call in 1..=600 {
        let lease_id = rig.lease(patient(1, critical(pool_id, 1.0)));
        let figures = [
            ("limit", 1000),
            ("remaining", 1000 - call),
            ("reset", 1_800_003_600),
        ];
        let headers =
            figures.map(|(name, value)| (format!("x-ratelimit-{name}"), value.to_string()));
        let report = ReportRequest {
            lease_id,
            status: 200,
            headers: headers.into_iter().filter(|_| is_learned).collect(),
            ..ReportRequest::default()
        };
        rig.call(Call::Report(report)).unwrap();
        rig.wait(0.05);
    }
}

#[test]
fn a_pool_turns_green_soon_after_a_batch_has_finished() {
    let declared = ["fixed", "rolling", "bucket"].map(|kind| (pool(1000, "1h", kind), POOL));
    for (config, id) in declared.into_iter().chain([(String::new(), "github/core")]) {
        let mut rig = Rig::new(&config);
        batch(&mut rig, id, config.is_empty());
        assert_eq!(rig.state(id), State::Red, "{config}");
        rig.wait(125.0);
        assert_eq!(rig.state(id), State::Green, "{config}");
    }
}

#[test]
fn a_pool_stays_red_between_bursts_that_will_empty_it() {
    let mut rig = Rig::new(&pool(1000, "1h", "fixed"));
    for burst in 0..4 {
        for _ in 0..200 {
            rig.spend(critical(POOL, 1.0));
            rig.wait(0.05);
        }
        rig.wait(280.0);
        // After the first, nothing tells a lull from the end.
        assert!(burst == 0 || rig.state(POOL) != State::Green, "{burst}");
    }
}

#[test]
fn a_pool_remembers_a_week_of_peaks_resets_and_refusals() {
    let mut rig = Rig::new(&pool(100, "30m", "fixed"));
    let lease_id = rig.lease(critical(POOL, 40.0));
    let refused = ReportRequest {
        lease_id,
        status: 429,
        costs: [(POOL.into(), 40.0)].into(),
        ..Default::default()
    };
    rig.call(Call::Report(refused)).unwrap();
    let history = |rig: &Rig| {
        let request = ListPoolsRequest {
            history: true,
            ..ListPoolsRequest::default()
        };
        rig.engine
            .list_pools(&request, rig.now)
            .pools
            .remove(0)
            .history
    };
    rig.wait(6.0 * 86_400.0);
    let hour = history(&rig)[0];
    assert_eq!((hour.peak, hour.resets, hour.refusals), (0.4, 1, 1));
    rig.wait(2.0 * 86_400.0);
    assert_eq!(history(&rig), []);
}
