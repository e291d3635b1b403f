//! Bringing stories in from a file.

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::commands::story_edits::without_new_errors;
use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};
use crate::file;
use crate::printable::count;
use crate::sources::AddedStory;
use crate::store::HistoryEvent;
use crate::store::prd::import::{ImportPlan, ImportedFile};
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::{Prd, SIZE_LIMIT};

/// What an import added, and what it left out.
#[derive(Serialize)]
pub struct ImportReport {
    pub added: Vec<AddedStory>,
    /// The ids of the file's stories that the PRD or the archive has already.
    pub known: Vec<String>,
    pub notes: Vec<String>,
    /// What the file holds that went into no story.
    #[serde(rename = "leftOut")]
    pub left_out: Vec<LeftOut>,
}

/// `list` chooses one of the file's lists, tags or headings.
pub fn read(path: &Path, list: Option<&str>) -> Result<ImportedFile> {
    if path.is_dir() {
        read_folder(path, list)
    } else {
        ImportedFile::read(read_bytes(path)?, path, list)
    }
}

/// A spec's folder is read by its `tasks.md`. In any other folder, each Markdown file is one task.
fn read_folder(folder: &Path, list: Option<&str>) -> Result<ImportedFile> {
    let tasks = folder.join("tasks.md");
    if tasks.is_file() {
        let mut import = read(&tasks, list)?;
        for other in markdown_files(folder).iter().filter(|it| **it != tasks) {
            import.left_out.push(LeftOut::new(
                LeftOutKind::File,
                &other.display().to_string(),
            ));
        }
        return Ok(import);
    }
    // Backlog.md moves finished tasks to `completed`, and open ones may depend on them.
    let paths = if folder.join("tasks").is_dir() {
        ["completed", "tasks"]
            .map(|name| markdown_files(&folder.join(name)))
            .concat()
    } else {
        markdown_files(folder)
    };
    let files: Result<Vec<_>> = paths
        .iter()
        .map(|path| Ok((path.as_path(), read_bytes(path)?)))
        .collect();
    let import = ImportedFile::read_all(files?)?;
    if import.stories.is_empty() {
        let message = format!(
            "{} has no tasks.md, and none of its {} is a task",
            folder.display(),
            count(paths.len(), "Markdown file")
        );
        return Err(Error::new(ErrorKind::Input, message)
            .hint("import the file that lists the work, by its name"));
    }
    Ok(import)
}

/// In the order of the numbers in their names, so that `task-10` follows `task-9`.
fn markdown_files(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = entries
        .map(|entry| entry.path())
        .filter(|path| path.is_file() && path.extension().is_some_and(|it| it == "md"))
        .collect();
    paths.sort_by_cached_key(|path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let numbers = name
            .split(|c: char| !c.is_ascii_digit())
            .filter_map(|it| it.parse().ok());
        (numbers.collect::<Vec<u64>>(), path.clone())
    });
    paths
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    file::read(path, SIZE_LIMIT)?.ok_or_else(|| {
        Error::new(
            ErrorKind::Input,
            format!("{} does not exist", path.display()),
        )
        .hint("check the path, then run the command again")
    })
}

/// What [`add`] would do now.
pub fn preview(context: &Context, import: &ImportedFile, from: &Path) -> Result<ImportReport> {
    let import = fitted(context, import.clone(), from)?;
    let plan = if context.store.paths.prd.exists() {
        let state = context.store.read()?;
        ImportPlan::new(import, from, &state.prd, state.archive()?)?
    } else {
        ImportPlan::new(import, from, &Prd::new(), &Prd::new())?
    };
    Ok(ImportReport::of(&plan))
}

/// Adds the stories that are new: all of them, or none.
pub fn add(context: &Context, import: ImportedFile, from: &Path) -> Result<ImportReport> {
    let import = fitted(context, import, from)?;
    context.store.change(|state| {
        let plan = ImportPlan::new(import, from, &state.prd, state.archive()?)?;
        let imported = ImportReport::of(&plan);
        if !imported.added.is_empty() {
            without_new_errors(context, state, |state| plan.apply(state.prd_mut()))?;
            let summary = format!(
                "imported {} from {}",
                count(imported.added.len(), "story"),
                from.display()
            );
            state.set_event(HistoryEvent::general("import", summary));
        }
        Ok(imported)
    })
}

/// Settles what depends on the repository that the stories come into.
fn fitted(context: &Context, mut import: ImportedFile, from: &Path) -> Result<ImportedFile> {
    import.keep_agents(|name| context.config.agents.contains_key(name));
    let file = from.canonicalize().unwrap_or_else(|_| from.to_owned());
    let root = context.repo.root();
    let root = root.canonicalize().unwrap_or_else(|_| root.to_owned());
    let Ok(inside) = file.strip_prefix(root) else {
        // Of a path outside the repository, only the last folder is fit to be stored.
        let folder = file.parent().and_then(Path::parent).unwrap_or(&file);
        import.path = file
            .strip_prefix(folder)
            .ok()
            .map(|it| it.display().to_string());
        return Ok(import);
    };
    let path = inside.display().to_string();
    if import.is_partly_read_plan() && is_committed(context, &path)? {
        import.refer_to_plan(&path);
    }
    import.path = Some(path);
    Ok(import)
}

/// Whether an agent finds the file in its worktree.
fn is_committed(context: &Context, path: &str) -> Result<bool> {
    let repo = &context.repo;
    match repo.revision(repo.root(), "HEAD")? {
        Some(head) if !path.is_empty() => Ok(!repo.files_at(&head, path)?.is_empty()),
        _ => Ok(false),
    }
}

impl ImportReport {
    fn of(plan: &ImportPlan) -> Self {
        let added = plan.additions.iter().map(|new| AddedStory {
            id: new.story.id.clone(),
            title: new.story.title.clone(),
            status: new.story.status,
            was: new.was.clone(),
        });
        Self {
            added: added.collect(),
            known: plan.known.clone(),
            notes: plan.notes.clone(),
            left_out: plan.left_out.clone(),
        }
    }
}
