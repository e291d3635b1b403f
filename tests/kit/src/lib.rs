//! Stand-ins and a sealed world for testing crewbit.

pub mod github;
pub mod model;
mod world;

pub use self::world::{Outcome, Running, World, wait_until};
