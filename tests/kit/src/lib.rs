//! Stand-ins and a sealed world for testing crewbit.

pub mod github;
mod hosted;
pub mod model;
mod world;

pub use self::hosted::{BOT, HostedWorld, REPO};
pub use self::world::{Outcome, Running, World, wait_until};
