//! How often a pool is forecast, by the length of its window.

use crate::Span;

/// The least time between forecasts of a pool in use.
pub(super) fn busy_interval(window: Span) -> Span {
    (window / 60).clamp(Span::millis(100), Span::SECOND)
}

/// The time between forecasts while nothing but time passes.
pub(super) fn quiet_interval(window: Span) -> Span {
    (window / 60).clamp(Span::SECOND, Span::MINUTE)
}

/// After this long a silence, the rates have decayed and a new forecast would say nothing new.
pub(super) fn dormant_after(window: Span) -> Span {
    window * 2
}
