use std::path::PathBuf;

use crate::cli::{CommandExit, Invocation};
use crate::commands::file_import::{self, ImportReport};
use crate::error::Result;
use crate::printable::{count, line, table};
use crate::sources::AddedStory;
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::ui::{CommandReport, ReportTense, ask};

/// Add the stories of a plan, a task list or a tracker's export
///
/// It reads Markdown plans (spec-kit, Kiro, OpenSpec, BMAD, Backlog.md, or any with a heading or a box
/// for each story), JSON and YAML in any shape that works as a PRD, beads' JSON Lines, and CSV such as
/// Jira's and Linear's. CSV needs a header row with a title or description column, and may have id,
/// status, priority, acceptance criteria, checks and depends on. Whatever goes into no story is named.
///
/// A story whose id is taken, in the PRD or its archive, gets a new one. Importing a file twice adds
/// nothing.
#[derive(clap::Args)]
pub struct PrdImportArgs {
    /// The file, or a folder of tasks; it is not changed
    #[arg(value_hint = clap::ValueHint::AnyPath)]
    file: PathBuf,
    /// Read only this list of JSON or YAML, this tag of Task Master, or what is under this heading
    #[arg(long, value_name = "KEY")]
    list: Option<String>,
    /// On a terminal, add them without asking
    #[arg(short, long)]
    yes: bool,
}

impl PrdImportArgs {
    pub(super) fn run(self, invocation: &Invocation) -> Result<CommandExit> {
        let context = invocation.open_context()?;
        let ui = invocation.ui;
        let import = file_import::read(&self.file, self.list.as_deref())?;
        if !self.yes && !ui.dry_run && ui.can_prompt() {
            let preview = file_import::preview(&context, &import, &self.file)?;
            if !preview.added.is_empty() {
                ui.note(&preview.text(ReportTense::Would));
                if !ask::confirm("Add them?", true)? {
                    return Ok(CommandExit::Success);
                }
            }
        }
        ui.report(&file_import::add(&context, import, &self.file)?);
        Ok(CommandExit::Success)
    }
}

impl CommandReport for ImportReport {
    fn text(&self, tense: ReportTense) -> String {
        let known = if self.known.is_empty() {
            String::new()
        } else {
            format!("; {} there already", self.known.len())
        };
        list_left_out(&self.left_out) + &list_added(&self.added, &self.notes, tense) + &known
    }
}

/// A line for each kind. Only tasks get a line each, since they are work that will not be done.
pub(super) fn list_left_out(left_out: &[LeftOut]) -> String {
    const TASK_LINES: usize = 20;
    let mut sorted = Vec::from_iter(left_out);
    sorted.sort_by_key(|it| it.kind);
    let tasks = sorted.partition_point(|it| it.kind == LeftOutKind::Task);
    let (first_tasks, rest) = sorted.split_at(tasks.min(TASK_LINES));
    let by_kind = rest.chunk_by(|one, other| one.kind == other.kind);
    let lines = first_tasks.chunks(1).chain(by_kind);
    lines
        .map(|same| format!("left out: {}\n", summary(same)))
        .collect()
}

/// The first few of some things of one kind.
fn summary(same: &[&LeftOut]) -> String {
    const WIDTH: usize = 160;
    if let [only] = same {
        return only.to_string();
    }
    let mut shown = Vec::new();
    let mut width = 0;
    for left_out in same {
        if width > WIDTH {
            break;
        }
        let place = left_out.line.map(|number| format!(" (line {number})"));
        let text = line(&left_out.text, 100) + &place.unwrap_or_default();
        width += text.chars().count() + 2;
        shown.push(text);
    }
    if shown.len() < same.len() {
        shown.push(format!("{} more in --json", same.len() - shown.len()));
    }
    format!(
        "{} {}: {}",
        same.len(),
        same[0].kind.plural(),
        shown.join("; ")
    )
}

pub(super) fn list_added(added: &[AddedStory], notes: &[String], tense: ReportTense) -> String {
    let row = |story: &AddedStory| {
        let was = story
            .was
            .as_ref()
            .map(|was| format!(" (was {}, which is taken)", line(was, 40)));
        [
            line(&story.id, 40),
            story.status.to_string(),
            line(&story.title, 100) + &was.unwrap_or_default(),
        ]
    };
    let rows = table("  ", &added.iter().map(row).collect::<Vec<_>>());
    let notes: String = notes
        .iter()
        .map(|note| format!("note: {}\n", line(note, 300)))
        .collect();
    format!(
        "{rows}{notes}{} {}",
        tense.pick("Added", "Would add"),
        count(added.len(), "story")
    )
}
