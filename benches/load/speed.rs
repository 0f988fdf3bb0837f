//! Rates and latencies. Both sides run in turn several times, and each figure is the median.

use std::time::Duration;

use forepace_proto::{ForecastComputed, ListForecastsRequest, ListPoolsRequest, Subject};

use crate::{
    compare,
    drive::{Load, Outcome, exchange, unary},
    empty, limiter,
    redis::Redis,
    state,
    support::Daemon,
};

const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(2);
const CALLERS: usize = 64;

/// Runs the two in turn, after a round of each to warm up.
pub async fn rounds<A, B>(
    mut a: impl AsyncFnMut() -> A,
    mut b: impl AsyncFnMut() -> B,
) -> (Vec<A>, Vec<B>) {
    let mut pairs = Vec::new();
    for _ in 0..=ROUNDS {
        pairs.push((a().await, b().await));
    }
    pairs.into_iter().skip(1).unzip()
}

pub fn median<T>(rounds: &[T], figure: impl Fn(&T) -> f64) -> f64 {
    let mut figures: Vec<_> = rounds.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn rate(rounds: &[Outcome]) -> f64 {
    median(rounds, |round| round.per_second)
}

async fn crowd(endpoint: &str) -> Outcome {
    unary(endpoint, Load::PLAIN, CALLERS, ROUND).await
}

pub async fn beside_an_empty_handler() {
    const BESIDE: &str = "empty handler";
    let (_process, nothing) = empty::start();
    let daemon = Daemon::start(&Load::PLAIN.config("1h"));
    let endpoint = daemon.endpoint();

    let (ours, theirs) = rounds(
        async || crowd(&endpoint).await,
        async || crowd(&nothing).await,
    )
    .await;
    compare(
        "Unary `Ask`, 64 callers",
        "/s",
        rate(&ours),
        rate(&theirs),
        BESIDE,
    );

    let stream = async || exchange(&endpoint, Load::PLAIN, 400_000, false).await;
    let (ours, theirs) = rounds(stream, async || crowd(&nothing).await).await;
    compare(
        "`Exchange`, 256 in flight",
        "/s",
        median(&ours, |rate| *rate),
        rate(&theirs),
        BESIDE,
    );

    let lone = async |endpoint: &str| unary(endpoint, Load::PLAIN, 1, ROUND / 2).await;
    let (ours, theirs) = rounds(
        async || lone(&endpoint).await,
        async || lone(&nothing).await,
    )
    .await;
    let [ours, theirs] = [ours, theirs].map(|side| median(&side, |round| round.median_micros));
    compare("A lone caller's median", "µs", ours, theirs, BESIDE);

    // A window ends every second, which calls for a refit, and so young a log for a snapshot.
    drop(daemon);
    let daemon = Daemon::start(&(Load::PLAIN.config("1s") + "[log]\nmax_age = \"6s\""));
    let (ours, theirs) = rounds(
        async || crowd(&daemon.endpoint()).await,
        async || crowd(&nothing).await,
    )
    .await;
    let [ours, theirs] = [ours, theirs].map(|side| median(&side, |round| round.p99_micros));
    compare(
        "p99 at 64 callers, with snapshots and refits",
        "µs",
        ours,
        theirs,
        BESIDE,
    );
}

pub async fn with_many_pools() {
    let wide = Load {
        pools: 1000,
        identities: 10_000,
    };
    let daemon = Daemon::start(&wide.config("1h"));
    let mut ages = (0.0, 0.0);
    // The other daemon must not be forecasting in the background, so each side runs on its own.
    let mut ours = Vec::new();
    for _ in 0..=4 * ROUNDS {
        ours.push(unary(&daemon.endpoint(), wide, CALLERS, ROUND).await);
        ages = oldest_forecasts(&daemon).await;
    }
    drop(daemon);
    let daemon = Daemon::start(&Load::PLAIN.config("1h"));
    let (theirs, _) = rounds(async || crowd(&daemon.endpoint()).await, async || ()).await;
    compare(
        "1,000 pools, 10,000 identities",
        "/s",
        rate(&ours[1..]),
        rate(&theirs),
        "one pool",
    );
    state(
        "The oldest forecast then",
        format_args!("{:.1} s of a pool, {:.0} s of an identity", ages.0, ages.1),
    );
}

async fn oldest_forecasts(daemon: &Daemon) -> (f64, f64) {
    let mut client = daemon.grpc().await.max_decoding_message_size(usize::MAX);
    let now = client
        .list_pools(ListPoolsRequest::default())
        .await
        .unwrap()
        .into_inner()
        .now
        .unwrap();
    let mut oldest = async |subject: Subject, expected: usize| {
        let request = ListForecastsRequest {
            subject: subject.into(),
            ..ListForecastsRequest::default()
        };
        let forecasts = client
            .list_forecasts(request)
            .await
            .unwrap()
            .into_inner()
            .forecasts;
        let age =
            |f: &ForecastComputed| (now.as_micros() - f.as_of_ts.unwrap().as_micros()) as f64 / 1e6;
        let missing = if forecasts.len() < expected {
            f64::INFINITY
        } else {
            0.0
        };
        forecasts.iter().map(age).fold(missing, f64::max)
    };
    (
        oldest(Subject::Pool, 1000).await,
        oldest(Subject::Identity, 10_000).await,
    )
}

pub async fn beside_redis() {
    let (redis, config) = (Redis::start(), Load::PLAIN.config("1h"));
    let alone = Daemon::start(&config);
    let script = async || limiter::run(&redis.url(), CALLERS, ROUND).await;
    let (ours, theirs) = rounds(async || crowd(&alone.endpoint()).await, script).await;
    compare(
        "Unary `Ask`, 64 callers",
        "/s",
        rate(&ours),
        rate(&theirs),
        "a Redis script",
    );

    let member = Daemon::start(&format!("{config}[fleet]\nurl = \"{}\"", redis.url()));
    let (before, mut decisions) = (redis.script_calls().0, 0.0);
    let in_fleet = async || {
        let outcome = crowd(&member.endpoint()).await;
        decisions += outcome.calls;
        outcome
    };
    let (ours, theirs) = rounds(in_fleet, async || crowd(&alone.endpoint()).await).await;
    compare(
        "Unary `Ask` in a fleet",
        "/s",
        rate(&ours),
        rate(&theirs),
        "alone",
    );
    let calls = redis.script_calls().0 - before;
    state(
        "Redis calls for 100 decisions",
        format_args!("{:.3}", 100.0 * calls / decisions),
    );
}

pub async fn syncing_before_each_answer() {
    const BESIDE: &str = "the default";
    let start = |log| Daemon::start(&(Load::PLAIN.config("1h") + log));
    let daemons = ["[log]\nsync_before_answer = true", ""].map(start);
    let [synced, usual] = daemons.each_ref().map(Daemon::endpoint);

    let (ours, theirs) = rounds(async || crowd(&synced).await, async || crowd(&usual).await).await;
    compare(
        "Synced, 64 callers",
        "/s",
        rate(&ours),
        rate(&theirs),
        BESIDE,
    );

    let lone = async |endpoint: &str| unary(endpoint, Load::PLAIN, 1, ROUND / 2).await;
    let (ours, theirs) = rounds(async || lone(&synced).await, async || lone(&usual).await).await;
    let [ours, theirs] = [ours, theirs].map(|side| median(&side, |round| round.median_micros));
    compare("Synced, a lone caller's median", "µs", ours, theirs, BESIDE);
}
