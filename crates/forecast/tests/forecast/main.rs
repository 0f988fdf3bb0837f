//! The library through its public interface.

mod agreement;
mod behaviour;
mod calibration;
mod properties;
mod reference;
mod support;
mod windows;
