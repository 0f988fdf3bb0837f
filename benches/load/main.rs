//! The load benchmark: `cargo bench --bench load [-- PART...]`.
//!
//! It runs the real daemon with its default policy, forecasts and durability, beside an empty
//! handler in the same run. The parts are `cycle`, `speed`, `lone`, `waiters`, `scale`, `sync`,
//! `idle`, `endurance` and `redis`; the last needs `redis-server`. It reads /proc, so it is for
//! Linux.
#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "it shares the tests' harness"
)]

mod cost;
mod cycle;
mod drive;
mod empty;
mod footprint;
mod limiter;
#[path = "../../crates/fleet/tests/support/redis.rs"]
mod redis;
mod speed;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/support/mod.rs"]
mod support;
mod table;
mod waiters;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let parts: Vec<_> = std::env::args()
        .skip(1)
        .filter(|arg| arg != "--bench")
        .collect();
    if parts == [empty::ARGUMENT] {
        return empty::serve();
    }
    let wanted = |name: &str| parts.is_empty() || parts.iter().any(|part| part == name);
    // One thread of callers, so that the server has the rest of the machine.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    table::heading();
    runtime.unwrap().block_on(async {
        if wanted("cycle") {
            speed::the_real_cycle().await;
        }
        if wanted("speed") {
            speed::plain_asks().await;
        }
        if wanted("lone") {
            speed::a_lone_caller().await;
        }
        if wanted("waiters") {
            waiters::on_a_bucket().await;
        }
        if wanted("scale") {
            speed::with_many_pools().await;
            footprint::with_many_identities().await;
        }
        if wanted("sync") {
            speed::syncing_before_each_answer().await;
        }
        if wanted("redis") {
            speed::beside_redis().await;
        }
        if wanted("idle") {
            footprint::when_idle().await;
        }
        if wanted("endurance") {
            footprint::after_many_millions().await;
        }
    });
}
