//! What the words around a command say of it: that it verifies something, is to fail, or is not for here.

use std::sync::LazyLock;

use regex::Regex;

use crate::store::prd::spelling::pattern;

/// A longer text is a sentence, and no heading or label.
const LABEL_WORDS: usize = 12;

/// The stems of "verification", "validation" and "test" in many languages.
static VERIFICATION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)v[eé]rif|weryf|valid|(^|[^a-z])(test|gates?|checks?|acceptance|criteria)|prueba|comproba|prüf|pengujian|\
         doğrula|kiểm|провер|тест|验证|驗證|测试|測試|验收|驗收|检查|自检|検証|テスト|確認|确认|完了条件|검증|테스트|확인|\
         done.?when|definition.?of.?done",
    )
});
static SUCCESS: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)(^|[^a-z])(pass|pasa|succe|green|clean|exits? (with )?(code )?0)|(no|0|zero|without)( [a-z]+)? (errors|\
         warnings)|(build|compil)(s|es|ing) (with|via) |通过|通過|成功|통과",
    )
});
static RUNNING: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)(^|[^a-z])((re-?)?run|build|execut|ensure|confirm|ejecut|roda|lance|commit)|запус|运行|执行|執行|実行|실행",
    )
});
/// The word before a command that has no backticks, if that is to be run.
static RUN_IT: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)(^|(^| )(run|execute|with|via|using|v[eé]rif[a-z]+|ensure|confirm|lancer|ejecutar|executar|\
         rodar)( that)?:? |运行|执行)['(]?$",
    )
});
static FAILING: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)fail|(?-u:\b)(red|non-?zero|fall[ae]n?|falha)(?-u:\b)|reject|échou|fehlschl|失败|失敗|실패",
    )
});
static NO_FAILURES: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)(no|0|zero|without|fix|resolve|address)( [a-z]+){0,3} fail|fail\w*[:= ] ?0")
});
/// Words by which a command is not for here, or not for every time.
static UNWANTED: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)(?-u:\b)(optional(ly)?|manual(ly)?|workflow|pipeline|pre-existing|currently|otherwise)(?-u:\b)|手动|手動",
    )
});
/// The same, where they stand before the command.
static CONDITION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)(?-u:\\b)(not|never|pas|if|only|except|unless|avoid|skip|remove|replace|rename|document|instead|\
         e\\.g)(?-u:\\b)|n't|不要",
    )
});
/// A heading whose commands are for operating the result, or tell of the past.
static OTHER_TOPIC: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)^\W*(manual|deploy|roll ?back|troubleshoot|future|current|baseline|usage|examples?|repro|background|problem)",
    )
});
static FOR_EACH: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)(each|every|any|per)[ -]([a-z]+ )?(task|story|step|phase|milestone|item|commit|pr|change|slice)($|[^a-z])|\
         all (tasks|stories) must|before (committing|merging)|definition of done|每个|每完成|各(タスク|ステップ|フェーズ)|\
         (cada|chaque|jede[mnr]?|кажд[а-я]+) (tar|pas|fas|et|ét|tâc|commit|aufg|schritt|зада|шаг|этап)",
    )
});
/// "Run from `api/`", "In the api folder, run" and "… in `api/`" right after a command.
static FOLDER: LazyLock<Regex> = LazyLock::new(|| {
    let name = r"[`']?([\w.][\w./-]*?)(?:/[`']?|[`']? (?:directory|folder|dir))";
    pattern(&format!(
        r"(?i)(?:^[\W\d]*|(?:run|commands?|executed?)\w* +\(?)(?:from|in|inside|within) (?:the )?{name}(?:$|[ :,.)*])"
    ))
});

/// Whether a heading, a label or a key says that what stands under it verifies the work.
pub fn names_verification(text: &str) -> bool {
    text.split(' ').count() <= LABEL_WORDS && speaks_of_verifying(text) && !is_doubtful(text)
}

pub fn speaks_of_verifying(text: &str) -> bool {
    VERIFICATION.is_match(text)
}

pub fn speaks_of_success(text: &str) -> bool {
    SUCCESS.is_match(text)
}

pub fn speaks_of_failing(text: &str) -> bool {
    FAILING.is_match(&NO_FAILURES.replace_all(text, ""))
}

pub fn asks_for_a_run(text: &str) -> bool {
    speaks_of_verifying(text) || speaks_of_success(text) || RUNNING.is_match(text)
}

pub fn ends_in_a_verb_of_running(before: &str) -> bool {
    RUN_IT.is_match(before)
}

pub fn is_doubtful(text: &str) -> bool {
    speaks_of_failing(text) || UNWANTED.is_match(text)
}

pub fn sets_a_condition(before: &str) -> bool {
    CONDITION.is_match(before)
}

pub fn is_other_topic(heading: &str) -> bool {
    OTHER_TOPIC.is_match(heading) || UNWANTED.is_match(heading)
}

pub fn is_for_each(text: &str) -> bool {
    FOR_EACH.is_match(text)
}

/// The subfolder in which a text says that commands are run.
pub fn folder(text: &str) -> Option<&str> {
    let folder = FOLDER.captures(text)?.get(1)?.as_str();
    let mut for_root = "root project repo repository same current this that each .".split(' ');
    (!for_root.any(|word| word == folder) && !folder.contains("..")).then_some(folder)
}
