//! The steps that revise a story under review.

mod repair;
mod respond;

pub use self::repair::{brief as repair_brief, repair};
pub use self::respond::respond;
