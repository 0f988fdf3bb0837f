# The tests that need Redis. Each starts its own, and fails if it cannot.
. .ci/tools.sh
need_debian redis-server
cargo test --workspace --test fleet --test e2e -- --ignored fleet chaos:: failures:: money:: one_view:: --skip released_binary
