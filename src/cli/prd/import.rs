use std::path::PathBuf;

use dialoguer::Confirm;
use serde::Serialize;

use crate::cli::{Exit, Invocation};
use crate::error::{Error, Result};
use crate::flow::intake::{self, Added, Imported};
use crate::ui::Report;
use crate::ui::words::{count, line, table};

/// Add the stories of a JSON, Markdown or CSV file
///
/// JSON may be in any shape that works as a PRD. Markdown may have a heading for each story, a
/// checklist or a table. CSV needs a header row with a title or description column, and may have id,
/// status, priority, acceptance criteria, checks and depends on.
///
/// An id that is taken, in the PRD or its archive, is replaced. Importing a file twice adds nothing.
#[derive(clap::Args)]
pub struct Args {
    /// The file, which is not changed
    #[arg(value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    /// The key of the stories, in JSON that has two such lists
    #[arg(long, value_name = "KEY")]
    list: Option<String>,
    /// On a terminal, add them without asking
    #[arg(short, long)]
    yes: bool,
}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    imported: Imported,
    #[serde(skip)]
    verb: &'static str,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let (context, ui) = (invocation.open()?, invocation.ui);
        let import = intake::read(&self.file, self.list.as_deref())?;
        if !self.yes && !ui.dry_run && ui.can_prompt() {
            let preview = intake::preview(&context, &import, &self.file)?;
            if !preview.added.is_empty() {
                ui.note(&describe(&preview, "Would add"));
                let agreed = Confirm::new().with_prompt("Add them?").default(true).interact();
                if !agreed.map_err(|_| Error::interrupted())? {
                    return Ok(Exit::Success);
                }
            }
        }
        let imported = intake::add(&context, import, &self.file)?;
        ui.report(&Shown { imported, verb: if ui.dry_run { "Would add" } else { "Added" } });
        Ok(Exit::Success)
    }
}

impl Report for Shown {
    fn text(&self) -> String {
        describe(&self.imported, self.verb)
    }
}

pub fn describe(Imported { added, known, notes }: &Imported, verb: &str) -> String {
    let known = if known.is_empty() { String::new() } else { format!("; {} there already", known.len()) };
    list_added(added, notes, verb) + &known
}

pub(super) fn list_added(added: &[Added], notes: &[String], verb: &str) -> String {
    let row = |story: &Added| {
        let was = story.was.as_ref().map(|was| format!(" (was {}, which is taken)", line(was, 40)));
        [line(&story.id, 40), story.status.to_string(), line(&story.title, 100) + &was.unwrap_or_default()]
    };
    let rows = table("  ", &added.iter().map(row).collect::<Vec<_>>());
    let notes: String = notes.iter().map(|note| format!("note: {}\n", line(note, 300))).collect();
    format!("{rows}{notes}{verb} {}", count(added.len(), "story"))
}
