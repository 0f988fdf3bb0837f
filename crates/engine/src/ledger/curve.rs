//! A pool's usage through the last window, for the page to draw.

use std::collections::VecDeque;

use forepace_proto::CurvePoint;
use serde::{Deserialize, Serialize};

use crate::{Amount, Time, meter::Meter};

const POINTS_PER_WINDOW: i64 = 120;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Curve(VecDeque<(Time, Amount)>);

impl Curve {
    pub fn add(&mut self, meter: &Meter, now: Time) {
        let (start, step) = (start(meter, now), meter.window() / POINTS_PER_WINDOW);
        self.0.retain(|(time, _)| *time >= start);
        if self.0.back().is_none_or(|(time, _)| now - *time >= step) {
            self.0.push_back((now, meter.used(now)));
        }
    }

    /// From the start of the window to now.
    pub fn points(&self, meter: &Meter, now: Time) -> Vec<CurvePoint> {
        let opened = meter.open_window().map(|(start, _)| (start, Amount::ZERO));
        let kept = self.0.iter().filter(|(time, _)| *time >= start(meter, now));
        (opened.into_iter().chain(kept.copied()))
            .chain([(now, meter.used(now))])
            .map(|(time, used)| CurvePoint {
                time: Some(time.into()),
                used: used.as_f64(),
            })
            .collect()
    }
}

fn start(meter: &Meter, now: Time) -> Time {
    (meter.open_window()).map_or(now - meter.window(), |(start, _)| start)
}
