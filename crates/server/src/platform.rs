//! All that is specific to Linux, each thing beside a portable way to do it.
//!
//! `FOREPACE_PLATFORM=portable` takes the portable way on Linux too, which is how it is tested.

use std::{
    fs,
    process::{Command, Stdio},
    time::Duration,
};

use rustix::time::{ClockId, clock_gettime};

#[derive(Clone, Copy, Debug)]
pub enum Platform {
    #[cfg(target_os = "linux")]
    Linux,
    Portable,
}

impl Platform {
    pub fn current() -> Self {
        #[cfg(target_os = "linux")]
        if std::env::var_os("FOREPACE_PLATFORM").is_none_or(|name| name != "portable") {
            return Self::Linux;
        }
        Self::Portable
    }

    /// A clock that nobody can set. It counts sleep on Linux, and on macOS, whose monotonic clock does.
    pub(crate) fn uptime(self) -> Duration {
        let clock = match self {
            #[cfg(target_os = "linux")]
            Self::Linux => ClockId::Boottime,
            Self::Portable => ClockId::Monotonic,
        };
        clock_gettime(clock).try_into().unwrap_or_default()
    }

    /// What tells this boot from the last. Without it, each start is taken for a new boot.
    pub(crate) fn boot_id(self) -> Option<String> {
        Some(
            self.read_proc("sys/kernel/random/boot_id")?
                .trim()
                .to_owned(),
        )
    }

    /// Whether this process was started with the signal ignored, as `nohup` does.
    pub fn ignores_signal(self, signal: i32) -> bool {
        let from_proc = || {
            let status = self.read_proc("self/status")?;
            let mask = status
                .lines()
                .find_map(|line| line.strip_prefix("SigIgn:"))?;
            Some(u128::from_str_radix(mask.trim(), 16).ok()? & (1 << (signal - 1)) != 0)
        };
        // A child inherits what is ignored, so see whether one outlives sending itself the signal.
        from_proc().unwrap_or_else(|| {
            let mut shell = Command::new("/bin/sh");
            shell.args(["-c", &format!("ulimit -c 0; kill -{signal} $$")]);
            let outcome = shell.stdin(Stdio::null()).stderr(Stdio::null()).status();
            outcome.is_ok_and(|status| status.success())
        })
    }

    fn read_proc(self, path: &str) -> Option<String> {
        let has_proc = !matches!(self, Self::Portable);
        has_proc.then(|| fs::read_to_string(format!("/proc/{path}")).ok())?
    }
}
