//! crewbit turns a backlog into merged pull requests. The command line is the interface; this
//! crate exports only its entry point. `docs/architecture.md` is the map.

#![deny(clippy::disallowed_macros, clippy::disallowed_methods)]

mod agent;
mod cli;
mod config;
mod error;
mod file;
mod flow;
mod forge;
mod git;
mod json;
mod lock;
mod notify;
mod policy;
mod process;
mod sandbox;
mod serve;
mod store;
mod story;
mod telemetry;
mod tracker;
mod ui;
mod web;

pub use cli::main;
