//! Records a daemon's writes with `strace`, and starts another on what a power cut might have left.
//! `CUTS=1000 cargo test --test e2e power_cuts -- --ignored --nocapture` is the long run.
#![cfg(target_os = "linux")]

mod disk;
mod trace;

use std::{
    env, fs,
    process::Command,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use forepace_log::MOST_UNSYNCED;
use forepace_proto::{Urgency, Verdict};
use futures_util::future::join_all;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rustix::process::Signal;
use tonic::Code;

use self::trace::{STRACE_FLAGS, Trace};
use crate::support::{Daemon, POOL, Run, eventually, intent};

const LIMIT: f64 = 1e9;
const CALLERS: usize = 16;
const CUTS_PER_RECORDING: usize = 125;

/// A short `max_age` keeps snapshots, trimming and sled's reuse of segments at work.
fn config(sync: bool) -> String {
    format!(
        "log = {{ max_age = '1s', sync_before_answer = {sync} }}\n\
         pools.'{POOL}' = {{ limit = {LIMIT}, window = '300d' }}"
    )
}

/// In seconds since 1970, as `strace` has them.
struct Approval {
    asked: f64,
    answered: f64,
}

fn now() -> f64 {
    let now = SystemTime::now().duration_since(UNIX_EPOCH);
    now.unwrap().as_secs_f64()
}

/// Labels that do not compress make the log go through its segments quickly.
async fn load(daemon: &Daemon, lasting: Duration) -> Vec<Approval> {
    let (client, end) = (daemon.grpc().await, now() + lasting.as_secs_f64());
    let caller = async |_| {
        let (mut client, mut approvals) = (client.clone(), Vec::new());
        while now() < end {
            let mut ask = intent(POOL, 1.0, Urgency::Critical);
            let noise = || format!("{:x}", rand::random::<u128>());
            ask.labels.extend((0..8).map(|_| (noise(), noise())));
            let asked = now();
            let answer = client.ask(ask).await.unwrap().into_inner();
            assert_eq!(answer.verdict(), Verdict::Approve);
            let answered = now();
            approvals.push(Approval { asked, answered });
        }
        approvals
    };
    let callers = join_all((0..CALLERS).map(caller)).await;
    callers.into_iter().flatten().collect()
}

/// Two runs on one directory, each from its start to its clean stop.
async fn record(sync: bool, lasting: Duration) -> (Trace, Vec<Approval>) {
    // With -D the daemon stays this process's child, and strace goes to the background.
    let strace = format!("strace -D {STRACE_FLAGS} -o trace");
    let mut daemon = Daemon::setup(&config(sync)).under(&strace).start();
    let root = daemon.path("data").canonicalize().unwrap();
    let (mut trace, mut approvals) = (Trace::default(), Vec::new());
    for run in 0..2 {
        if run > 0 {
            daemon.restart();
        }
        approvals.extend(load(&daemon, lasting).await);
        daemon.stop().success();
        trace.read(&fs::read_to_string(daemon.path("trace")).unwrap(), &root);
        trace.assert_matches(&root);
    }
    approvals.sort_by(|a, b| a.answered.total_cmp(&b.answered));
    (trace, approvals)
}

async fn replay_cuts(sync: bool) {
    let cuts = env::var("CUTS").map_or(12, |count| count.parse::<usize>().unwrap()) / 2;
    let lasting = Duration::from_millis(if cuts < 50 { 1000 } else { 4000 });
    let mut random = StdRng::seed_from_u64(1);
    let (mut rebuilt, mut oldest_loss) = (0, 0.0_f64);
    for first in (0..cuts).step_by(CUTS_PER_RECORDING) {
        let (trace, approvals) = record(sync, lasting).await;
        for cut in first..cuts.min(first + CUTS_PER_RECORDING) {
            let steps = &trace.steps[..random.random_range(1..=trace.steps.len())];
            let time = steps.last().unwrap().time;
            let setup = Daemon::setup(&config(sync));
            disk::after_cut(steps, &mut random, &setup.path("data"));
            let daemon = setup.start();
            let counted = (LIMIT - daemon.pool(POOL).await.remaining.unwrap()) as usize;
            rebuilt += usize::from(daemon.process.stderr().contains("rebuilt the log"));

            let seen = approvals.partition_point(|approval| approval.answered < time);
            let latest = steps.iter().map(|step| step.time).fold(0.0, f64::max);
            let asked = approvals.iter().filter(|approval| approval.asked < latest);
            assert!(counted <= asked.count(), "cut {cut}: {counted} counted");
            // A slow caller makes `asked` earlier and `answered` later, so load cannot fail this.
            if let Some(lost) = approvals.get(counted..seen).filter(|lost| !lost.is_empty()) {
                assert!(!sync, "cut {cut}: {} approvals were lost", lost.len());
                let last_asked = lost.iter().map(|lost| lost.asked).fold(0.0, f64::max);
                let span = last_asked - lost[0].answered;
                assert!(
                    span <= MOST_UNSYNCED.as_secs_f64(),
                    "cut {cut}: {span} s were lost"
                );
                oldest_loss = oldest_loss.max(time - lost[0].answered);
            }
        }
    }
    println!(
        "sync_before_answer = {sync}: {cuts} cuts reopened, {rebuilt} after a rebuild; \
         the oldest approval lost was {oldest_loss:.3} s old"
    );
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_cut_takes_a_second_of_answers_at_most() {
    replay_cuts(false).await;
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_cut_takes_no_answer_that_waited_for_the_device() {
    replay_cuts(true).await;
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_failing_fsync_stops_approvals_until_it_works_again() {
    let mut daemon = Daemon::setup(&config(false)).start();
    let mut strace = Command::new("strace");
    strace.args("-f -o /dev/null -e trace=fsync,fdatasync".split(' '));
    strace.args(["-e", "inject=fsync,fdatasync:error=EIO", "-p"]);
    let mut strace = strace.arg(daemon.process.child.id().to_string()).start();
    strace.wait_for("attached");

    let (mut client, mut approved) = (daemon.grpc().await, 0.0);
    let refused = async || {
        let answer = client.ask(intent(POOL, 1.0, Urgency::Critical)).await;
        approved += f64::from(answer.is_ok());
        answer.err()
    };
    let refusal = eventually("a refusal", refused).await;
    assert_eq!(refusal.code(), Code::Unavailable);
    assert!(
        refusal.message().contains("Input/output error"),
        "{refusal}"
    );
    assert_eq!(daemon.get("/readyz").await.status(), 503);

    strace.signal(Signal::TERM);
    strace.wait();
    let ready = async || (daemon.get("/readyz").await.status() == 200).then_some(());
    eventually("recovery", ready).await;
    let counted = LIMIT - daemon.pool(POOL).await.remaining.unwrap();
    assert!((approved..=approved + 1.0).contains(&counted), "{counted}");
    daemon.stop().success();
    assert!(!daemon.process.stderr().contains("panic"));
}
