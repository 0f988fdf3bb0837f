# More seeds of the simulation, and the limits that take hundreds of thousands of calls to reach.
SEEDS=300 cargo test --workspace --test simulation every_promise
cargo test --workspace --test e2e limits:: -- --ignored
# Replayed power cuts, and a disk whose fsync fails.
. .ci/tools.sh
need_debian strace
cargo test --workspace --test e2e power_cuts:: -- --ignored
