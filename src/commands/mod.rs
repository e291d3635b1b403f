//! What the commands that take no step do. Each gathers facts, lets `rules` decide, and then acts.

pub mod board;
pub mod check;
pub mod clean;
pub mod doctor;
pub mod file_import;
pub mod follow;
pub mod forecast;
pub mod hook;
pub mod inbox;
pub mod init;
pub mod log_subject;
pub mod overnight;
pub mod prune;
pub mod report;
pub mod running;
pub mod schedule;
pub mod show;
pub mod spec;
pub mod spend;
pub mod status;
pub mod stop;
pub mod story_edits;
pub mod unheard;
pub mod update;
