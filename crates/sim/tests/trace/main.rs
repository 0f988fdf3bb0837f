//! The trace reader, on logs as people have them.

#![allow(
    clippy::panic,
    clippy::unwrap_used,
    reason = "a test's helpers fail by panicking too"
)]

mod folders;
mod shapes;
mod tables;

use forepace_sim::trace::{Format, Trace};

fn pairs(trace: &Trace) -> Vec<(f64, f64)> {
    trace
        .rows
        .iter()
        .map(|row| (row.seconds, row.cost))
        .collect()
}

/// Each row's time and cost.
fn read(log: &(impl AsRef<[u8]> + ?Sized), format: &Format) -> Vec<(f64, f64)> {
    let start = String::from_utf8_lossy(&log.as_ref()[..log.as_ref().len().min(400)]);
    let parsed = Trace::parse(log.as_ref(), format);
    pairs(
        &parsed
            .unwrap_or_else(|error| panic!("{error} in:\n{start}"))
            .0,
    )
}

fn error(log: &(impl AsRef<[u8]> + ?Sized)) -> String {
    Trace::parse(log.as_ref(), &Format::default())
        .unwrap_err()
        .to_string()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}
