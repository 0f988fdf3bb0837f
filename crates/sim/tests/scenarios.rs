//! The shipped scenarios meet their own expectations, and a faulty scenario is told what is wrong.

use forepace_sim::simulate::{Error, Report, SHIPPED, Scenario, Strategy, Traces, simulate};

const SMALL: &str = "windows = 2\n[provider]\nlimit = 20\nwindow = '10s'\n[[agents]]\nname = 'a'\ncalls_per_window = 30\n";

fn run(toml: &str) -> Result<Report, Error> {
    simulate(&Scenario::parse(toml)?, Traces::new(), &Strategy::ALL)
}

macro_rules! meet_their_expectations {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            let name = stringify!($name).replace('_', "-");
            let (_, toml) = SHIPPED.iter().find(|(shipped, _)| *shipped == name).unwrap();
            let findings = run(toml).unwrap().expectations;
            let unmet: Vec<_> = findings.iter().filter(|finding| !finding.met).collect();
            assert!(findings.len() >= 3 && unmet.is_empty(), "{unmet:#?}");
        }
    )*};
}

meet_their_expectations![
    stampede,
    noisy_neighbour,
    priority_inversion,
    outside_usage,
    provider_outage,
    feedback_cycle,
    large_urgent_call,
    uneven_calls
];

#[test]
fn a_run_repeats_exactly_and_another_seed_gives_another() {
    let scores = |toml: &str| run(toml).unwrap().strategies;
    assert_eq!(scores(SMALL), scores(SMALL));
    assert_ne!(scores(SMALL), scores(&format!("seed = 1\n{SMALL}")));
}

#[test]
fn no_kind_of_provider_refuses_a_governed_call_with_or_without_headers() {
    for (kind, headers) in ["fixed", "rolling", "bucket"]
        .into_iter()
        .flat_map(|kind| [(kind, true), (kind, false)])
    {
        let toml = SMALL
            .replace("windows = 2", "windows = 6")
            .replace(
                "limit = 20",
                &format!("kind = '{kind}'\nheaders = {headers}\nlimit = 40"),
            )
            .replace("calls_per_window = 30", "workers = 4");
        let scores = run(&toml).unwrap().strategies;
        let (governed, case) = (
            &scores[&Strategy::Forepace],
            format!("{kind}, headers = {headers}"),
        );
        assert!(scores[&Strategy::FirstCome].refused > 0, "{case}");
        assert!(
            governed.refused == 0 && governed.used >= 0.9,
            "{case}: {governed:?}"
        );
    }
}

#[test]
fn a_batch_ends_and_a_waiter_is_served_from_the_queue() {
    let toml = SMALL.replace(
        "calls_per_window = 30",
        "workers = 3\nbatch = 25\nmax_wait = '1m'",
    );
    let batch = &run(&toml).unwrap().strategies[&Strategy::Forepace].agents["a"];
    assert_eq!((batch.calls, batch.used), (25, 25.0 / 40.0));
}

#[test]
fn mistakes_are_named() {
    for (from, to, expected) in [
        ("windows = 2", "", "windows: needed"),
        (
            "windows = 2",
            "windows = 2\nwarmup_windows = 2",
            "warmup_windows",
        ),
        (
            "windows = 2",
            "windows = 4000000000",
            "at most 100000 windows",
        ),
        ("windows = 2", "widows = 2", "unknown field `widows`"),
        ("limit = 20", "limit = nan", "provider.limit"),
        ("limit = 20", "limit = 'p95'", "needs a trace"),
        ("'10s'", "'0s'", "provider.window"),
        ("= 30", "= 1e300", "at most 5000000 calls"),
        ("= 30", "= 30\nworkers = 1", "agent \"a\": give one of"),
        ("= 30", "= 30\ncost = 'lots'", "agent \"a\": cost"),
        ("= 30", "= 30\ncost = [5, 1]", "least first"),
        ("= 30", "= 30\nestimate = 0", "estimate must be above 0"),
        ("= 30", "= 30\nduration = ['1s']", "one value or a range"),
        ("calls_per", "jobs_per", "job_size go together"),
        ("limit = 20", "limit = 20\nheadroom = 0", "headroom"),
        ("limit = 20", "limit = 20\ndialect = 'x'", "generic, openai"),
        (
            "limit = 20",
            "limit = 20\nother_pools = [{ pool = 'b/c', limit = 1 }]",
            "must begin with acme/",
        ),
        ("= 30", "= 30\nfrom = '-1s'", "from must be"),
        (
            "= 30",
            "= 30\n[[expect]]\nfigure = 'forepace.usd'\nat_most = 1",
            "choose among",
        ),
        (
            "= 30",
            "= 30\n[[expect]]\nfigure = 'forepace.used'",
            "at_least or at_most",
        ),
        (
            "= 30",
            "= 30\n[[governor.rules]]\nname = 'r'\nwhen = 'x'\naction = 'deny'",
            "no field `x`",
        ),
    ] {
        let error = run(&SMALL.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(expected), "{to}: {error}");
    }
}

/// With this seed, the forecast of outside usage alone leaps above that of all urgent demand.
#[test]
fn urgent_work_is_never_held_back_more_than_the_work_below_it() {
    let (_, toml) = SHIPPED
        .iter()
        .find(|(name, _)| *name == "outside-usage")
        .unwrap();
    let score = &run(&format!("seed = 4\n{toml}")).unwrap().strategies[&Strategy::Forepace];
    assert!(
        score.agents["users"].wait_p99_seconds < score.agents["crawler"].wait_p99_seconds,
        "{score:#?}"
    );
}
