//! Where each item's outbox is kept: a story's in its record, any other in a file of its own.

use super::{State, Transaction};
use crate::error::Result;
use crate::story::{Outbox, file_key};

/// Whose outbox it is. Only the process that has claimed an item may send from it.
#[derive(Clone, Copy)]
pub enum Item<'a> {
    Story(&'a str),
    /// Anything else, by a name of its own such as `acme/app#12`.
    Other(&'a str),
}

impl State<'_> {
    pub fn outbox(&self, item: Item<'_>) -> Result<Outbox> {
        match item {
            Item::Story(id) => Ok(self.record(self.story(id)?)?.outbox),
            Item::Other(name) => Ok(self.ledger.get(&path(name))?.unwrap_or_default()),
        }
    }
}

impl Transaction<'_> {
    pub fn edit_outbox<T>(&mut self, item: Item<'_>, edit: impl FnOnce(&mut Outbox) -> T) -> Result<T> {
        match item {
            Item::Story(id) => self.edit(id, |_, record| edit(&mut record.outbox)),
            Item::Other(name) => {
                let mut outbox = self.outbox(item)?;
                let value = edit(&mut outbox);
                self.ledger_mut().put(&path(name), Some(&outbox).filter(|outbox| !outbox.is_empty()))?;
                Ok(value)
            }
        }
    }
}

fn path(name: &str) -> String {
    let key = file_key(name);
    format!("ledger/outbox/{}/{key}.json", &key[..2])
}
