//! What a heading or a label says about the text under it: whether that is work, or only about the work.

use std::sync::LazyLock;

use regex::RegexSet;

use super::marks;

/// The topic of a section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// The work itself: "Tasks", "Implementation plan".
    Work,
    /// The work once more, in short: "Next steps", "Timeline", "Progress".
    Summary,
    /// What shows the work to be done: "Success criteria", "Release checklist".
    Confirmation,
    /// What is no work, even if it has boxes or ids: "Risks", "Open questions".
    Discussion,
    /// What is being built: "Architecture", "Data model". Its boxes are work, and its steps are not.
    Design,
    Other,
}

/// The first that matches decides. A name is in lower case, without its number or a remark.
const NAMES: &[(Topic, &str)] = &[
    (
        Topic::Summary,
        "^to-dos$|^check ?list$|^(immediate |recommended |suggested )?next |^immediate (next |action)|timeline|^(sprint |project )?schedule$|\
         ^(overall |current |implementation |phase )?(progress|status)( tracking| tracker| summary| overview)?$|\
         (implementation|tasks?|progress|summary|master) check ?list|summary$|^phases? overview|critical path|\
         ^estimat|estimates?$|quick (start|reference)|^appendix|change ?log|下一步|次のアクション|次のステップ|다음 단계|\
         pr[oó]xim[oa]s (pas|etap)|следующие шаги|进度|進捗",
    ),
    (
        Topic::Confirmation,
        "check ?lists?$|(^|(acceptance|success|exit|completion|done|quality|validation|verification|test) )criteri(a|on)( |$)|\
         ^crit[eéè]r(io|e)s |kriterien$|^критери|definition of done|^done when|^acceptance$|\
         (success|key|quality|technical|business) (metrics|indicators)|kpis?$|deliverables?$|^checkpoints?|quality gates?|\
         ^((final|manual|automated|post-[a-z]+|end-to-end|testing (&|and)|test (&|and)) )?(verification|validation|verify)\
         ( (steps|plan|strategy|commands|gates?|results|for .*|(&|and) testing))?$|how to (verify|test)|^manual (test|qa)|\
         ^expected (outcome|result)|self-review|^(entregables|livrables)$|^(验收|驗收|检查点)|\
         (체크리스트|チェックリスト|检查清单|验收|驗收|成功[标標指].|完成标准|完了条件|受け入れ..|交付物|成果物|산출물|(완료|성공) ..)$",
    ),
    (
        Topic::Discussion,
        "risks$|accept(able|ed) risk$|^risks? (and |& |register|mitigation)|^risk( assessment| management| analysis)?( (and|&) .*)?$|questions$|\
         decisions?( made| log| needed)?$|assumptions|^alternatives|prerequisites$|pre-?conditions|\
         ^((external|technical|key|task|phase) )?dependencies( (&|and) .*)?$|blockers$|^open items|legend$|glossary$|\
         references$|^resources$|^related (doc|work|file|link|page|issue|res)|^(project |primary |business )?(goals?|objectives?)$|\
         non-goals|not doing|not planned|^rollback|^troubleshooting|^lessons learn|learnings|sign-?off$|^conclusion|\
         table of contents|reproduc|^(风险|風險|リスク|위험|риски|riesgos|riscos|risques|risiken|参考)|(风险|風險)$|^(目[标標的]|목표)$",
    ),
    (
        Topic::Work,
        "(^| )(implementation|tasks?|steps|phases|stages|roadmap|milestones|sprints|workstreams?|to[- ]?dos?|backlog|stories|\
         breakdown|bugs|fixes|changes( required)?|known issues|(technical|tech) debt|action items|work( items| packages)?)$|\
         ^(the |detailed |proposed |phased |recommended |revised |step-by-step )*(plan|approach|solution)$|\
         (implementation|execution|development|action|work|build|delivery|migration|fix|refactor(ing)?|phase|task) \
         (plan|order|sequence|path|details|strategy|approach|list|queue|graph)|^(steps|files|tasks|work) to |^plan: |\
         work breakdown|implementaci|implementaç|implémentation|implementierung|umsetzung|tareas|tarefas|tâches|aufgaben|etapas|étapes|\
         fases|pas+os|schritte|этапы|задачи|шаги|план (реализации|работ)|(实施|實施|实现|實作|开发|開發|执行)(计划|計畫|步骤|步驟|顺序|路线)|\
         任务|任務|里程碑|実装(計画|手順|ステップ)|作業|タスク|マイルストーン|구현 (계획|순서|단계)|작업",
    ),
    (
        Topic::Design,
        "architect|arquite|архитект|架构|架構|概述|概要|背景|要件|需求|要求|设计|設計|设定|约束|制約|原则|アーキテクチャ|아키텍처|개요|\
         (^| )(design|stack|structure|conventions?|constraints|context|background|principles|data model|specifications?|\
         considerations|requirements|overview|purpose|scope|vision|mission|introduction|problem|analysis|notes|rules|\
         how it works|flows?|workflows?|current state|file map)( |$)|\
         ^((key|relevant|affected|new) )?(files?|why|rationale|description|duration|effort|benefits)$",
    ),
];

static FORMS: LazyLock<RegexSet> = LazyLock::new(|| {
    RegexSet::new(NAMES.iter().map(|(_, form)| form)).expect("the patterns are valid")
});

impl Topic {
    /// A remark in brackets counts if the name says nothing, since it is often the name in English.
    pub fn of(name: &str) -> Self {
        let name = name.to_lowercase();
        let pieces = name.split(['(', '（', ')', '）']).take(2);
        let is_trim = |c: char| marks::is_decoration(c) || ":：*_.".contains(c);
        let mut matches =
            pieces.filter_map(|it| FORMS.matches(it.trim_matches(is_trim)).iter().next());
        matches.next().map_or(Self::Other, |at| NAMES[at].0)
    }

    /// Whether even a box or an id under it is no task.
    pub fn rules_out_work(self) -> bool {
        matches!(self, Self::Confirmation | Self::Discussion)
    }

    /// Whether a series of steps under it is likely the plan.
    pub fn may_hold_plan(self) -> bool {
        matches!(self, Self::Work | Self::Other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_is_told_from_a_task_that_has_the_same_word() {
        for (name, topic) in [
            ("🎯 Execution plan (draft)", Topic::Work),
            ("作業", Topic::Work),
            ("Next steps:", Topic::Summary),
            ("Implementation checklist", Topic::Summary),
            ("Manual verification", Topic::Confirmation),
            ("Input validation", Topic::Other),
            ("Dependencies & blockers", Topic::Discussion),
            ("Add dependencies", Topic::Other),
            ("Rollback plan", Topic::Discussion),
            ("Kiến trúc (Architecture)", Topic::Design),
        ] {
            assert_eq!(Topic::of(name), topic, "{name}");
        }
    }
}
