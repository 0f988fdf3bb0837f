//! Memory, processor time, disk and start-up.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    time::{Duration, Instant},
};

use crate::{
    compare,
    drive::{Load, exchange},
    state,
    support::Daemon,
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

fn processor_seconds(daemon: &Daemon) -> f64 {
    let threads = fs::read_dir(format!("/proc/{}/task", daemon.process.child.id())).unwrap();
    let nanos = threads.filter_map(|thread| {
        let stat = fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
        stat.split(' ').next()?.parse::<f64>().ok()
    });
    nanos.sum::<f64>() / 1e9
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
    exchange(&daemon.endpoint(), Load::PLAIN, 1000, true).await;
    tokio::time::sleep(Duration::from_secs(3)).await;
    let before = processor_seconds(&daemon);
    tokio::time::sleep(IDLE).await;
    let percent = 100.0 * (processor_seconds(&daemon) - before) / IDLE.as_secs_f64();
    state(
        "Idle",
        format_args!(
            "{:.0} MB, {percent:.2}% of a core",
            megabytes(&daemon, "VmRSS")
        ),
    );
}

/// Each identity makes the same number of calls, so there are ten times as many in all.
pub async fn with_many_identities() {
    const CALLS_EACH: u64 = 10;
    let run = async |identities| {
        let load = Load {
            pools: 1,
            identities,
        };
        let daemon = Daemon::start(&load.config("1h"));
        let calls = identities * CALLS_EACH;
        let per_second = exchange(&daemon.endpoint(), load, calls, true).await;
        (
            1000.0 * calls as f64 / per_second,
            megabytes(&daemon, "VmHWM"),
        )
    };
    let (few, many) = (run(10_000).await, run(100_000).await);
    compare("Time for 100,000 identities", "ms", many.0, few.0, "10,000");
    compare(
        "Memory for 100,000 identities",
        "MB",
        many.1,
        few.1,
        "10,000",
    );
}

pub async fn after_ten_million() {
    let mut daemon = Daemon::start(&Load::PLAIN.config("1h"));
    let (mut resident, mut disk) = (Vec::new(), 0.0_f64);
    for _ in 0..20 {
        exchange(&daemon.endpoint(), Load::PLAIN, 500_000, true).await;
        resident.push(megabytes(&daemon, "VmRSS"));
        disk = disk.max(disk_megabytes(&daemon.path("data")));
    }
    let [quarter, half, end] = [4, 9, 19].map(|index| resident[index]);
    let peak = megabytes(&daemon, "VmHWM");
    state(
        "Memory at 2.5, 5 and 10 million settled decisions",
        format_args!("{quarter:.0}, {half:.0} and {end:.0} MB; {peak:.0} MB at the peak"),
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
