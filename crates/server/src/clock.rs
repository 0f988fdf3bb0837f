//! The daemon's clock: the time since boot, plus an offset that is read from the wall clock once.
//!
//! It counts a suspended machine's sleep, and nobody can step it, so a step cannot create quota.
//! The offset is kept in the data directory, and so holds across restarts until the next boot.

use std::{
    fs,
    path::Path,
    time::{SystemTime, UNIX_EPOCH},
};

use forepace_engine::{Span, Time};

use crate::platform::Platform;

const WORTH_A_WARNING: Span = Span::seconds(5);

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    platform: Platform,
    boot: Time,
}

impl Clock {
    /// A clock that does not begin before `floor`, the time of the last event.
    pub fn start(data_dir: &Path, floor: Time) -> Self {
        let platform = Platform::current();
        // Before any I/O, since the time between these two readings would be lost until a reboot.
        let boot = system_time() - Span::from(platform.uptime());
        let file = data_dir.join("clock");
        Self::anchor(platform, &file, platform.boot_id().as_deref(), boot, floor)
    }

    /// The system clock less this one. `None` if the thread was held up between the two readings.
    pub fn offset(self) -> Option<Span> {
        let (before, system, after) = (self.now(), system_time(), self.now());
        (after - before < Span::millis(10)).then(|| system - before)
    }

    /// `boot` is when the machine started, according to the wall clock.
    fn anchor(
        platform: Platform,
        file: &Path,
        boot_id: Option<&str>,
        boot: Time,
        floor: Time,
    ) -> Self {
        let saved = || {
            let text = fs::read_to_string(file).ok()?;
            let copies = text.strip_prefix(boot_id?)?.strip_suffix('\n')?.trim();
            // A damaged digit would move the clock, so it is there twice. Release 0.1.0 had it once.
            let (micros, again) = copies.split_once(' ').unwrap_or((copies, copies));
            (micros == again).then(|| micros.parse().ok().map(Time::from_micros))?
        };
        let boot = saved()
            .unwrap_or(boot)
            .max(floor - Span::from(platform.uptime()));
        if let Some(boot_id) = boot_id
            && saved() != Some(boot)
            && let Err(error) = fs::write(file, format!("{boot_id} {0} {0}\n", boot.as_micros()))
        {
            tracing::warn!("cannot write {}: {error}", file.display());
        }
        Self { platform, boot }
    }

    pub fn now(self) -> Time {
        self.boot + self.platform.uptime().into()
    }
}

pub fn warn_of_offset(offset: Span) {
    let (size, side) = match offset < Span::ZERO {
        true => (Span::ZERO - offset, "behind"),
        false => (offset, "ahead of"),
    };
    if size > WORTH_A_WARNING {
        tracing::warn!(
            "the system clock is {size} {side} the daemon's, which only counts elapsed time; dates \
             follow the system clock, and no open window ends sooner for it"
        );
    }
}

fn system_time() -> Time {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
    Time::default() + since_epoch.unwrap_or_default().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: i64 = Span::DAY.as_micros();

    #[test]
    fn only_a_reboot_lets_the_wall_clock_move_it_and_never_backwards() {
        let directory = tempfile::tempdir().unwrap();
        let day_at_start = |boot_id, wall_day, last_event_day| {
            let [wall, floor] = [wall_day, last_event_day].map(|day| Time::from_micros(day * DAY));
            let file = directory.path().join("clock");
            let platform = Platform::current();
            let boot = wall - Span::from(platform.uptime());
            let clock = Clock::anchor(platform, &file, boot_id, boot, floor);
            clock.now().as_micros() / DAY
        };
        assert_eq!(day_at_start(Some("first"), 20_000, 0), 20_000);
        assert_eq!(day_at_start(Some("first"), 20_005, 0), 20_000);
        assert_eq!(day_at_start(Some("first"), 19_000, 0), 20_000);
        assert_eq!(day_at_start(Some("second"), 20_005, 20_000), 20_005);
        assert_eq!(day_at_start(Some("third"), 10_000, 20_005), 20_005);
        assert_eq!(day_at_start(None, 20_009, 20_005), 20_009);
    }
}
