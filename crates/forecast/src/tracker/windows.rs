//! Decides where windows begin and end, and keeps the finished ones.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::window::{FinishedWindow, OpenWindow};
use crate::gamma::MAX_WINDOWS;
use crate::scale::{Scale, bounded};

/// A window that was observed for less than this share of its length is too noisy to learn from.
const MIN_OBSERVED_SHARE: f64 = 0.25;

/// A correction may stretch a window to this many lengths. A later reset is another window's.
const MAX_LENGTHS: f64 = 1.5;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Windows {
    /// Whether windows are announced. If not, each follows the last without a gap.
    announced: bool,
    open: Option<OpenWindow>,
    /// Oldest first.
    finished: Arc<VecDeque<Arc<FinishedWindow>>>,
    revision: u64,
}

impl Windows {
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn current(&self) -> Option<&OpenWindow> {
        self.open.as_ref()
    }

    pub fn demand_so_far(&self) -> f64 {
        self.open.as_ref().map_or(0.0, OpenWindow::total)
    }

    pub fn finished(&self) -> &VecDeque<Arc<FinishedWindow>> {
        &self.finished
    }

    /// The finished windows' demand between two times, unless history begins after `from`.
    pub fn demand_between(&self, from: f64, to: f64) -> Option<f64> {
        self.finished.front().filter(|first| first.start <= from)?;
        let first = self.finished.partition_point(|each| each.end <= from);
        let touched = self
            .finished
            .range(first..)
            .take_while(|each| each.start < to);
        Some(
            touched
                .map(|each| each.total_at(to) - each.total_at(from))
                .sum(),
        )
    }

    pub fn as_of(&self, scale: Scale, now: f64) -> Cow<'_, Self> {
        let mut windows = Cow::Borrowed(self);
        if self.open.as_ref().is_some_and(|open| now > open.end) {
            windows.to_mut().roll(scale, now);
        }
        windows
    }

    pub fn add(&mut self, scale: Scale, mut from: f64, to: f64, mut amount: f64) {
        if let Some(open) = self.open.as_mut().filter(|open| to > open.end) {
            // A reading that straddles a boundary that we chose belongs to both sides of it.
            if !self.announced && from < open.end {
                let share = amount * (open.end - from) / (to - from);
                open.add(scale, from, open.end, share);
                (from, amount) = (open.end, amount - share);
            }
            self.roll(scale, to);
        }
        let start = from.max(to - scale.window());
        self.open
            .get_or_insert_with(|| OpenWindow::new(start, start + scale.window()))
            .add(scale, from, to, amount);
    }

    pub fn subtract(&mut self, scale: Scale, at: f64, amount: f64) {
        self.roll(scale, at);
        if let Some(open) = &mut self.open {
            open.subtract(amount);
        }
    }

    pub fn open(&mut self, scale: Scale, at: f64, reset_at: f64) {
        let window = scale.window();
        if let Some(open) = &mut self.open {
            let drift = bounded(window / 100.0, 2.0, f64::MAX).min(window / 2.0);
            let latest = open.start + MAX_LENGTHS * window;
            if reset_at <= open.end + drift || (at < open.end && reset_at <= latest) {
                open.end = bounded(reset_at, open.start, latest);
                self.announced = true;
                return;
            }
        }
        self.close(scale, at);
        self.open = Some(OpenWindow::new(
            at,
            bounded(reset_at, at, at + MAX_LENGTHS * window),
        ));
    }

    pub fn close(&mut self, scale: Scale, at: f64) {
        self.roll(scale, at);
        self.announced = true;
        if let Some(mut open) = self.open.take() {
            open.end = bounded(at, open.start, open.end);
            self.keep(scale, &open);
        }
    }

    pub fn restart(&mut self, scale: Scale, at: f64) {
        self.roll(scale, at);
        if let Some(open) = &mut self.open {
            *open = OpenWindow::new(at.max(open.start), open.end);
        }
    }

    /// Finishes every window that ended before `now`.
    fn roll(&mut self, scale: Scale, now: f64) {
        let Some(ended) = self.open.take_if(|open| now > open.end) else {
            return;
        };
        self.keep(scale, &ended);
        if self.announced {
            return;
        }
        let window = scale.window();
        let silent = (((now - ended.end) / window).ceil() - 1.0).max(0.0);
        let start = ended.end + silent * window;
        for back in (1..=silent.min(MAX_WINDOWS as f64) as u32).rev() {
            let start = start - f64::from(back) * window;
            self.keep(scale, &OpenWindow::new(start, start + window));
        }
        self.open = Some(OpenWindow::new(start, start + window));
    }

    fn keep(&mut self, scale: Scale, open: &OpenWindow) {
        // Silence before the first demand says that the series had not begun, not that it is idle.
        let not_begun = open.is_empty() && self.finished.is_empty();
        if not_begun || open.end - open.start < MIN_OBSERVED_SHARE * scale.window() {
            return;
        }
        let finished = Arc::make_mut(&mut self.finished);
        if finished.len() >= MAX_WINDOWS {
            finished.pop_front();
        }
        finished.push_back(Arc::new(open.finish(scale)));
        self.revision += 1;
    }
}
