pub mod redis;
pub mod world;
