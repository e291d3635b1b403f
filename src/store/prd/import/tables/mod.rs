//! Stories from rows: CSV, and the tables of Markdown.

mod extra_columns;
mod row;
pub mod spreadsheet;
mod table;

pub use self::row::{TableRow, column};
pub use self::table::read_rows;
