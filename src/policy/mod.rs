//! The rules. Pure: no I/O, no clock.

pub mod autoreview;
pub mod backlog;
pub mod budget;
pub mod card;
pub mod ci;
pub mod conversation;
pub mod criteria;
pub mod description;
pub mod detect;
pub mod diff;
pub mod failing;
pub mod flags;
pub mod issue;
pub mod letters;
pub mod markdown;
pub mod merge;
pub mod news;
pub mod outbound;
#[cfg(test)]
mod parser_tests;
pub mod places;
pub mod plan;
pub mod protected;
pub mod remind;
pub mod repeat;
pub mod screening;
pub mod secrets;
pub mod select;
pub mod standard;
pub mod timing;
pub mod trust;
pub mod wait;

/// Whether `word` is in a list of words that spaces separate.
fn is_one_of(list: &str, word: &str) -> bool {
    // The substring search is the quick way to say no.
    list.contains(word) && list.split(' ').any(|listed| listed == word)
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}
