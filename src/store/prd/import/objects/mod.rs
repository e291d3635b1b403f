//! Stories from objects with keys: JSON, JSON Lines and YAML.

pub mod beads;
pub mod free_form;
mod group_links;
mod groups;
mod json;
mod links;
pub mod progress;
mod sprint_status;
mod story_values;
mod text_lists;
pub mod yaml;
mod yaml_syntax;
