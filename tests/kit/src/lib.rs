//! Stand-ins and a sealed world for testing crewbit.

mod browser;
pub mod chat;
mod disk;
pub mod github;
mod hosted;
pub mod jira;
pub mod life;
pub mod model;
mod service;
pub mod site;
pub mod soak;
mod world;

pub use self::browser::Browser;
pub use self::disk::SmallDisk;
pub use self::hosted::{BOT, HostedWorld, REPO};
pub use self::service::{Answer, Service};
pub use self::world::{Outcome, Running, World, wait_until};
