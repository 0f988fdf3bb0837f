//! Rates and latencies.

use std::time::Duration;

use forepace_proto::{ForecastComputed, ListForecastsRequest, ListPoolsRequest, Subject};

use crate::{
    cost::{Round, Server},
    drive::{Load, cycles, exchange, unary},
    empty, limiter,
    redis::Redis,
    support::Daemon,
    table::{Figure, MEDIAN, P99, RATE, ROUNDS, compare, rounds, state},
};

const ROUND: Duration = Duration::from_secs(2);
const CALLERS: usize = 64;

async fn crowd(server: &Server) -> Round {
    unary(server, Load::PLAIN, CALLERS, ROUND).await
}

async fn lone(server: &Server) -> Round {
    unary(server, Load::PLAIN, 1, ROUND / 2).await
}

/// Gives two servers the same work in turn.
async fn both(
    (ours, theirs): (&Server, &Server),
    work: impl AsyncFn(&Server) -> Round,
) -> (Vec<Round>, Vec<Round>) {
    rounds(async || work(ours).await, async || work(theirs).await).await
}

/// Each row has a fresh daemon, so that none is slowed by what an earlier row left behind.
async fn row(measure: &str, figure: Figure, config: &str, work: impl AsyncFn(&Server) -> Round) {
    let (daemon, (_process, nothing)) = (Daemon::start(config), empty::start());
    let sides = both((&Server::of(&daemon), &nothing), work).await;
    compare((measure, "the empty handler"), figure, &sides);
}

pub async fn the_real_cycle() {
    let work = async |server: &Server| cycles(server, CALLERS, ROUND).await;
    row("The real cycle, 64 callers", RATE, "", work).await;
}

pub async fn plain_asks() {
    let plain = Load::PLAIN.config("1h");
    row("Unary `Ask`, 64 callers", RATE, &plain, crowd).await;
    let stream = async |server: &Server| exchange(server, Load::PLAIN, 400_000, false).await;
    row("`Exchange`, 256 in flight", RATE, &plain, stream).await;
    // A window ends every second, which calls for a refit, and so young a log for a snapshot.
    let busy = Load::PLAIN.config("1s") + "[log]\nmax_age = \"6s\"";
    row(
        "p99 at 64 callers, with snapshots and refits",
        P99,
        &busy,
        crowd,
    )
    .await;
}

pub async fn a_lone_caller() {
    let plain = Load::PLAIN.config("1h");
    row("A lone caller's median", MEDIAN, &plain, lone).await;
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
        ours.push(unary(&Server::of(&daemon), wide, CALLERS, ROUND).await);
        ages = oldest_forecasts(&daemon).await;
    }
    drop(daemon);
    let daemon = Daemon::start(&Load::PLAIN.config("1h"));
    let (theirs, _) = rounds(async || crowd(&Server::of(&daemon)).await, async || ()).await;
    let row = ("1,000 pools, 10,000 identities", "one pool");
    compare(row, RATE, &(ours.split_off(1), theirs));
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
    let daemons = [
        config.clone(),
        format!("{config}[fleet]\nurl = \"{}\"", redis.url()),
    ];
    let daemons = daemons.map(|config| Daemon::start(&config));
    let [alone, member] = daemons.each_ref().map(Server::of);
    let counter = Server {
        endpoint: redis.url(),
        process_id: redis.process_id(),
    };
    let script = async || limiter::run(&counter, CALLERS, ROUND).await;
    let sides = rounds(async || crowd(&alone).await, script).await;
    compare(("Unary `Ask`, 64 callers", "a Redis script"), RATE, &sides);

    let (before, mut decisions) = (redis.script_calls().0, 0.0);
    let in_fleet = async || {
        let round = crowd(&member).await;
        decisions += round.calls;
        round
    };
    let sides = rounds(in_fleet, async || crowd(&alone).await).await;
    compare(("Unary `Ask` in a fleet", "alone"), RATE, &sides);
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
    let [synced, usual] = daemons.each_ref().map(Server::of);
    let sides = both((&synced, &usual), crowd).await;
    compare(("Synced, 64 callers", BESIDE), RATE, &sides);
    let sides = both((&synced, &usual), lone).await;
    compare(("Synced, a lone caller's median", BESIDE), MEDIAN, &sides);
}
