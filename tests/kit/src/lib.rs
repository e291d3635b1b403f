//! Stand-ins and a sealed world for testing crewbit.

pub mod chat;
pub mod github;
mod hosted;
pub mod model;
mod service;
pub mod site;
mod world;

pub use self::hosted::{BOT, HostedWorld, REPO};
pub use self::service::{Answer, Service};
pub use self::world::{Outcome, Running, World, wait_until};
