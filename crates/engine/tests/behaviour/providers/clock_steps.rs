//! A system clock that is stepped while the engine's runs on.

use super::*;

const HOUR: i64 = 3600;
const POOL: &str = "acme/requests";
/// The test starts at 08:00, so the first day has 16 hours left.
const DAILY: [&str; 2] = [
    "pools.'acme/requests' = { limit = 10, window = 'day' }",
    "pools.'acme/requests' = { limit = 1e6, window = '1m' }
     budgets = [{ pool = 'acme/requests', identity = '*', limit = 10, window = 'day' }]",
];

fn step(rig: &mut Rig, offset_hours: i64) {
    rig.send(Command::ClockOffset(Span::seconds(offset_hours * HOUR)));
}

/// Spends the day's limit, and gives the hours until there is more.
fn spend_the_day(rig: &mut Rig) -> f64 {
    assert_eq!(rig.spend(critical(POOL, 10.0)).verdict(), Verdict::Approve);
    hours_to_wait(rig)
}

fn hours_to_wait(rig: &mut Rig) -> f64 {
    (rig.wait_for(critical(POOL, 10.0)) / HOUR as f64).round()
}

#[test]
fn a_gauge_ends_when_the_system_clock_says() {
    for hours in [-2, 8] {
        let mut rig = Rig::new("");
        step(&mut rig, hours);
        let reset = (hours + 1) * HOUR;
        let name = |field| format!("anthropic-ratelimit-unified-5h-{field}");
        let full = status(0).header(&name("utilization"), 1.0);
        rig.tell("claude", full.header(&name("reset"), T0 + reset));
        let gauge = "claude/five_hour";
        assert_eq!(
            (rig.remaining(gauge), rig.reset_of(gauge)),
            (0.0, reset as f64)
        );
        let answer = rig.dry_run(critical(gauge, 1.0));
        assert_eq!(answer.outlooks[0].reset_at, rig.pool(gauge).reset_at);
        rig.wait(HOUR as f64 + 5.0);
        assert_eq!(rig.remaining(gauge), 100.0);
    }
}

#[test]
fn a_day_returns_to_the_calendar_and_no_step_creates_quota() {
    // The offsets in turn, then the hours left of the open window, and those of the next.
    for (offsets, open, next) in [
        (&[-2][..], 18.0, 24.0),
        (&[8], 16.0, 16.0),
        (&[30, 0], 16.0, 24.0),
        (&[-24 * 365 - 2], 18.0, 24.0),
    ] {
        for config in DAILY {
            let mut rig = Rig::new(config);
            assert_eq!(spend_the_day(&mut rig), 16.0);
            for offset in offsets {
                step(&mut rig, *offset);
            }
            rig.reload(&format!("{config}\npolicy.lease_ttl = '2m'"));
            rig.restart(0.0);
            assert_eq!(hours_to_wait(&mut rig), open, "{offsets:?}");
            rig.wait(open * HOUR as f64 + 60.0);
            assert_eq!(spend_the_day(&mut rig), next, "{offsets:?}");
        }
    }
}

#[test]
fn rules_read_the_system_clock() {
    let rule = "rules = [{ name = 'night', when = 'time.hour == 23', action = 'deny' }]";
    let mut rig = Rig::new(&format!("{}\n{rule}", DAILY[0]));
    assert_eq!(rig.spend(critical(POOL, 1.0)).verdict(), Verdict::Approve);
    step(&mut rig, 15);
    assert_eq!(rig.spend(critical(POOL, 1.0)).verdict(), Verdict::Deny);
}
