//! The lines of a fenced block of shell code.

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
    match target.strip_prefix("..") {
        Some(rest) if !current.is_empty() => {
            let parent = current.trim_end_matches('/').rsplit_once('/');
            let parent = parent.map_or("", |(parent, _)| parent);
            match rest.trim_start_matches('/') {
                rest if rest.starts_with("..") => next_folder(parent, rest),
                rest => format!("{parent}/{rest}").trim_matches('/').to_owned(),
            }
        }
        _ => target.to_owned(),
    }
}
