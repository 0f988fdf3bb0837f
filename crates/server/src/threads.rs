//! Threads that the daemon cannot do without.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    process,
    thread::{self, JoinHandle},
};

/// Starts a thread whose panic ends the process.
///
/// Without it the daemon would look healthy while its forecasts aged or its log grew without bound.
/// Every answer is in the log already, so a restart loses nothing.
pub fn spawn_vital<T: Send + 'static>(
    name: &'static str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    thread::Builder::new().name(name.into()).spawn(move || {
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
            tracing::error!("stopping, because the {name} crashed");
            process::exit(1)
        })
    })
}

#[cfg(test)]
mod tests {
    use std::{env, process::Command};

    use super::*;

    #[test]
    fn a_panic_ends_the_process() {
        if env::var_os("PANIC_NOW").is_some() {
            let _ = spawn_vital("worker", || panic!("on purpose"))
                .unwrap()
                .join();
            return;
        }
        let mut again = Command::new(env::current_exe().unwrap());
        again.arg("a_panic_ends_the_process").env("PANIC_NOW", "1");
        assert_eq!(again.output().unwrap().status.code(), Some(1));
    }
}
