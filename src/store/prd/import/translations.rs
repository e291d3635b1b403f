//! Jira writes its export in the user's language. These are its words in French, German, Portuguese
//! and Spanish, and the commonest statuses of plans in Chinese and Japanese.

use std::sync::LazyLock;

use regex::RegexSet;

const ISSUE: &str = "(ticket|item|incidencia|actividad|problema)";
const OF: &str = "(de|da|do|du|del|de la)";

const COLUMNS: &[(&str, &str)] = &[
    ("Issue key", "(clé|chave|clave) OF ISSUE|vorgangsschlüssel"),
    ("Issue id", "id OF ISSUE|vorgangs-id"),
    ("Issue Type", "(type|tipo) OF ISSUE|vorgangstyp"),
    ("Summary", "résumé|resumo|resumen|zusammenfassung"),
    ("Description", "descrição|descripción|beschreibung"),
    ("Status", "état|estado"),
    (
        "Status Category",
        "catégorie d.état|categor[ií]a OF (status|estado)|statuskategorie",
    ),
    ("Priority", "priorité|prioridade?|priorität"),
    ("Resolution", "résolution|resolução|resolución|lösung"),
    (
        "Parent",
        "pai|principal|(clé|chave|clave) (OF )?(parente?|pai|principal)|übergeordnet(er schlüssel)?",
    ),
    (
        "Inward issue link (Blocks)",
        r".*\b(entrante?|entrada|interno|eingehende?)\b.*\(blocks\)",
    ),
    (
        "Outward issue link (Blocks)",
        r".*\b(sortante?|saliente|sa[ií]da|salida|externo|ausgehende?)\b.*\(blocks\)",
    ),
    ("Comment", "commentaire|coment[aá]rio|comentar|kommentar"),
    ("Environment", "environnement|entorno|ambiente|umgebung"),
    ("Labels", "[eé]tiquet(te|a)s|rótulos|stichwörter"),
    (
        "Acceptance Criteria",
        r".*\((acceptance criteria|crit[eéè]r\w+ d.+(acepta|aceit|accepta)\w+|akzeptanzkriterien)\)",
    ),
];

/// Statuses, their categories, resolutions, priorities and types of issue.
const VALUES: &[(&str, &str)] = &[
    (
        "To Do",
        "à faire|ouverte?|zu erledigen|offen|a fazer|(tarefas |itens )?pendentes?|abert[oa]|\
         (tareas )?por hacer|pendiente|abiert[oa]|待办|待开始|未开始|未着手|未完成|대기",
    ),
    (
        "In Progress",
        "en cours|in arbeit|em andamento|en curso|en progreso|进行中|進行中",
    ),
    (
        "Done",
        r"terminée?(\(e\))?|fertig|erledigt|(itens )?concluíd[oa]s?|feito|finalizad[oa]|list[oa]|hecho|completad[oa]|已?完成|已实现|完了|完了済み|완료됨?",
    ),
    ("Canceled", "annulée?|abgebrochen|cancelad[oa]"),
    (
        "Highest",
        "la plus (haute|élevée)|höchste|(la )?m[aá]i?s alta",
    ),
    ("High", "haute|élevée|hoch|alta"),
    ("Medium", "moyenne|mittel|m[eé]dia"),
    ("Low", "basse|faible|niedrig|baixa|baja"),
    ("Epic", "épique|épic[oa]"),
    ("Sub-task", "sous-tâche|unteraufgabe|sub-?tarefa|sub-?tarea"),
];

static COLUMN_FORMS: LazyLock<RegexSet> = LazyLock::new(|| forms(COLUMNS));
static VALUE_FORMS: LazyLock<RegexSet> = LazyLock::new(|| forms(VALUES));

fn forms(table: &[(&str, &str)]) -> RegexSet {
    let whole = |(_, form): &(&str, &str)| {
        let form = form.replace("OF", OF).replace("ISSUE", ISSUE);
        format!("^(?:{form})$")
    };
    RegexSet::new(table.iter().map(whole)).expect("the patterns are valid")
}

fn column(heading: &str) -> Option<&'static str> {
    let at = COLUMN_FORMS
        .matches(&heading.to_lowercase())
        .iter()
        .next()?;
    Some(COLUMNS[at].0)
}

/// Puts a header into English, if its column of issue keys shows that Jira wrote it.
pub fn translate_header(cells: &mut [String]) {
    if cells.iter().any(|cell| column(cell) == Some("Issue key")) {
        for cell in cells {
            if let Some(english) = column(cell) {
                *cell = english.to_owned();
            }
        }
    }
}

/// The English for a status, a priority or a type of issue, or else the word itself.
pub fn value(word: &str) -> &str {
    let found = VALUE_FORMS.matches(&word.to_lowercase()).iter().next();
    found.map_or(word, |at| VALUES[at].0)
}
