//! The steps that revise a story under review.

mod repair;
mod respond;

pub use self::repair::repair;
pub use self::respond::respond;
