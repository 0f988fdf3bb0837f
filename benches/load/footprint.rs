//! Memory, processor time, disk and start-up.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    time::{Duration, Instant},
};

use crate::{
    cost::Server,
    drive::{Load, exchange},
    support::Daemon,
    table::{TIME, compare, median, rounds, state},
};

fn proc_file(daemon: &Daemon, name: &str) -> String {
    fs::read_to_string(format!("/proc/{}/{name}", daemon.process.child.id())).unwrap()
}

/// `VmRSS` is resident now, and `VmHWM` at the peak.
fn megabytes(daemon: &Daemon, field: &str) -> f64 {
    let status = proc_file(daemon, "status");
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        * 1024.0
        / 1e6
}

fn disk_megabytes(path: &Path) -> f64 {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .flatten()
            .map(|entry| disk_megabytes(&entry.path()))
            .sum(),
        Err(_) => fs::metadata(path).map_or(0.0, |file| file.blocks() as f64 * 512.0 / 1e6),
    }
}

pub async fn when_idle() {
    const IDLE: Duration = Duration::from_secs(20);
    let daemon = Daemon::start(&Load::PLAIN.config("1h"));
    exchange(&Server::of(&daemon), Load::PLAIN, 1000, true).await;
    tokio::time::sleep(Duration::from_secs(3)).await;
    let before = Server::of(&daemon).processor_seconds();
    tokio::time::sleep(IDLE).await;
    let percent = 100.0 * (Server::of(&daemon).processor_seconds() - before) / IDLE.as_secs_f64();
    state(
        "Idle",
        format_args!(
            "{:.0} MB, {percent:.2}% of a core",
            megabytes(&daemon, "VmRSS")
        ),
    );
}

/// With ten calls each, so that there are ten times as many in all, and with as many in all.
pub async fn with_many_identities() {
    let run = async |identities, calls| {
        let load = Load {
            pools: 1,
            identities,
        };
        let daemon = Daemon::start(&load.config("1h"));
        let round = exchange(&Server::of(&daemon), load, calls, true).await;
        (round, megabytes(&daemon, "VmHWM"))
    };
    let few = async || (run(10_000, 100_000).await, run(10_000, 1_000_000).await);
    let (few, many) = rounds(few, async || run(100_000, 1_000_000).await).await;
    let (each, in_all): (Vec<_>, Vec<_>) = few.into_iter().unzip();
    for (beside, few) in [
        ("10,000 with as many each", &each),
        ("10,000 with as many in all", &in_all),
    ] {
        let sides = [&many, few].map(|runs| Vec::from_iter(runs.iter().map(|run| run.0)));
        compare(
            ("100,000 identities, a million calls", beside),
            TIME,
            &sides.into(),
        );
    }
    let [many, few] = [many, each].map(|runs| median(&runs, |run| run.1));
    state(
        "Memory for 100,000 identities",
        format_args!("{many:.0} MB, against {few:.0} for 10,000"),
    );
}

/// It goes on well past ten million, since the log is still filling up to its cap until about then.
pub async fn after_many_millions() {
    let mut daemon = Daemon::start(&Load::PLAIN.config("1h"));
    let (mut resident, mut disk) = (Vec::new(), 0.0_f64);
    for _ in 0..60 {
        exchange(&Server::of(&daemon), Load::PLAIN, 500_000, true).await;
        resident.push(megabytes(&daemon, "VmRSS"));
        disk = disk.max(disk_megabytes(&daemon.path("data")));
    }
    let [five, ten, twenty, thirty] = [9, 19, 39, 59].map(|index| resident[index]);
    let peak = megabytes(&daemon, "VmHWM");
    state(
        "Memory at 5, 10, 20 and 30 million settled decisions",
        format_args!(
            "{five:.0}, {ten:.0}, {twenty:.0} and {thirty:.0} MB; {peak:.0} MB at the peak"
        ),
    );
    state(
        "Disk, at the most",
        format_args!("{disk:.0} MB of the default 268"),
    );
    daemon.kill();
    let began = Instant::now();
    daemon.restart();
    state(
        "Restart after `kill -9`",
        format_args!("{:.2} s", began.elapsed().as_secs_f64()),
    );
}
