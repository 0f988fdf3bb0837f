//! Forecasts reach the log, and from there the decisions.

use forepace_proto::{
    AskRequest, ForecastComputed, ListForecastsRequest, State, Urgency, Verdict, event::Kind,
};

use crate::rig::{Rig, critical, intent, urgent};

const POOL: &str = "acme/requests";
const CONFIG: &str = r#"pools."acme/requests" = { limit = 1000, window = "10m" }"#;

fn forecast(rig: &Rig, identity: &str, scope: &str) -> ForecastComputed {
    let request = ListForecastsRequest {
        identity: identity.into(),
        scope: scope.into(),
        ..ListForecastsRequest::default()
    };
    rig.engine.state().forecasts(&request).forecasts.remove(0)
}

#[test]
fn a_flat_out_agent_is_slowed_only_in_the_last_tenth_and_gets_nearly_all_of_it() {
    for gap in [0.0, 0.001, 0.1] {
        let mut rig = Rig::new(CONFIG);
        let (end, mut served, mut first_throttle) = (600.0, 0, None);
        while (rig.now - crate::rig::START).as_seconds() < end {
            let response = rig.spend(intent("a", POOL, 1.0));
            served += i32::from(response.verdict() == Verdict::Approve);
            rig.wait(
                response
                    .wait
                    .map_or(gap, |wait| wait.to_std().as_secs_f64()),
            );
            if response.verdict() == Verdict::Throttle {
                first_throttle.get_or_insert((served, response.reason));
            }
        }
        let (before, reason) = first_throttle.unwrap();
        assert!((900..920).contains(&before), "{before}");
        assert!(
            reason.contains("held for callers") && reason.contains("resets in"),
            "{reason}"
        );
        assert!((990..=1000).contains(&served), "{served}");
    }
}

#[test]
fn a_burst_does_not_outrun_the_forecast() {
    let mut rig = Rig::new(CONFIG);
    for _ in 0..1000 {
        rig.lease(critical(POOL, 1.0));
        let pool = rig.pool(POOL);
        let seen = pool.forecast.map_or(1000.0, |forecast| forecast.remaining);
        assert!(seen - pool.remaining.unwrap() <= 51.0);
    }
    assert_eq!(rig.pool(POOL).forecast.unwrap().state(), State::Red);
}

#[test]
fn identities_and_scopes_are_forecast_against_their_budget_or_the_pool() {
    let budget =
        r#"budgets = [{ pool = "acme/requests", identity = "a", limit = 200, window = "10m" }]"#;
    let mut rig = Rig::new(&format!("{CONFIG}\n{budget}"));
    for _ in 0..30 {
        for (identity, cost) in [("a", 3.0), ("b", 1.0)] {
            let scope = format!("org:acme/repo:{identity}");
            rig.spend(AskRequest {
                scope,
                ..intent(identity, POOL, cost)
            });
        }
        rig.wait(1.0);
    }
    let (a, b) = (forecast(&rig, "a", ""), forecast(&rig, "b", ""));
    assert_eq!((a.limit, b.limit), (200.0, 1000.0));
    assert!((0.7..0.8).contains(&a.share), "{}", a.share);
    assert!(a.tte.unwrap().p50_seconds < b.tte.unwrap().p50_seconds);
    assert!(forecast(&rig, "", "org:acme").share > 0.95);
}

#[test]
fn history_survives_a_restart_and_projections_are_scored() {
    let mut rig = Rig::new(&CONFIG.replace("10m", "1m"));
    for second in 0..600 {
        rig.spend(intent("a", POOL, f64::from(4 + second * 7 % 5)));
        rig.wait(1.0);
    }
    rig.restart(0.0);
    rig.spend(intent("a", POOL, 6.0));
    rig.wait(1.0);
    let pool = rig.pool(POOL);
    let projection = pool.forecast.unwrap().projection.unwrap();
    assert!((0.3..0.42).contains(&projection.mean), "{projection:?}");
    let calibration = pool.calibration.unwrap();
    assert!(
        calibration.scored >= 60 && calibration.covered * 2 > calibration.scored,
        "{calibration:?}"
    );
}

#[test]
fn background_work_leaves_what_urgent_work_will_need() {
    let mut rig = Rig::new(&CONFIG.replace("10m", "1m"));
    let mut background = 0;
    for second in 0..600 {
        let high = rig.spend(urgent(Urgency::High, intent("person", POOL, 5.0)));
        assert!(
            second < 180 || high.verdict() == Verdict::Approve,
            "{second}: {}",
            high.reason
        );
        for _ in 0..4 {
            let batch = urgent(Urgency::Background, intent("batch", POOL, 5.0));
            while rig.spend(batch.clone()).verdict() == Verdict::Approve {
                background += 5;
            }
            rig.wait(0.25);
        }
    }
    assert!(background > 6500, "{background}");
}

#[test]
fn an_idle_engine_goes_quiet() {
    let mut rig = Rig::new(CONFIG);
    rig.spend(intent("a", POOL, 1.0));
    rig.wait(3600.0);
    assert_eq!(rig.engine.next_deadline(), None);
    let is_forecast = |kind: &&Kind| matches!(kind, Kind::ForecastComputed(_));
    assert!(
        rig.events
            .iter()
            .flat_map(|e| &e.kind)
            .filter(is_forecast)
            .count()
            < 200
    );
}
