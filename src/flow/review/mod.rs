//! The steps that revise a story under review, and the review of other people's work.

pub mod batch;
mod examine;
mod issues;
mod item;
pub mod local;
mod prs;
mod reader;
mod repair;
mod respond;
mod tracking;

pub use self::repair::{brief as repair_brief, repair};
pub use self::respond::respond;
