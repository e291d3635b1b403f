//! The lines of a fenced block of shell code.

/// A longer name is no folder's, and would be copied to every line after it.
const FOLDER_LENGTH: usize = 300;

/// The word after the marks, if `line` opens or closes a block of code.
pub fn fence_language(line: &str) -> Option<&str> {
    let line = line.trim();
    let rest = line.strip_prefix("```").or(line.strip_prefix("~~~"))?;
    let language = rest.trim_start_matches(['`', '~']).trim();
    (!language.contains('`')).then_some(language)
}

pub fn without_comment(line: &str) -> &str {
    match line.split_once(" #") {
        Some((code, _)) if !code.contains(['"', '\'']) => code.trim_end(),
        _ => line,
    }
}

/// The lines of a block of code, so that each can run alone: `cd web` goes before those that follow it.
pub fn script_lines(code: &str) -> Vec<String> {
    let code = code.replace("\\\n", " ");
    let mut folder = String::new();
    let mut lines = Vec::new();
    for mut line in code.lines().map(str::trim) {
        let change = without_comment(line).trim_start_matches("$ ");
        if let Some(change) = change.strip_prefix("cd ")
            && !change.starts_with(['/', '~', '$'])
        {
            let (target, rest) = change.split_once("&&").unwrap_or((change, ""));
            folder = next_folder(&folder, target.trim());
            if folder.len() > FOLDER_LENGTH {
                break;
            }
            line = rest.trim_start();
        }
        if line.is_empty() || fence_language(line).is_some() {
            continue;
        }
        lines.push(if folder.is_empty() || line.starts_with('#') {
            line.to_owned()
        } else {
            format!("cd {folder} && {}", line.trim_start_matches("$ "))
        });
    }
    lines
}

/// Plans name each folder from the root, unless they begin with `..`.
fn next_folder(current: &str, target: &str) -> String {
    let mut parts: Vec<&str> = Vec::new();
    if target.starts_with("..") {
        parts.extend(current.split('/').filter(|part| !part.is_empty()));
    }
    for part in target.split('/').filter(|part| !part.is_empty()) {
        if part != ".." || parts.pop_if(|last| *last != "..").is_none() {
            parts.push(part);
        }
    }
    parts.join("/")
}
