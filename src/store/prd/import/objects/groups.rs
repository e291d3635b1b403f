//! Stories that JSON or YAML nests in groups: phases, epics, or a list for each status.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::group_links::GroupLinks;
use super::progress;
use crate::json::{JsonDocument, JsonError, JsonMember, JsonNode};
use crate::model::Story;
use crate::store::prd::import::hierarchy::TicketPosition;
use crate::store::prd::import::{
    ImportedFile, IncomingStory, PART_OF, labels, lists, phases, title_ids, tracker,
};
use crate::store::prd::left_out::{self, LeftOut, LeftOutKind};
use crate::store::prd::shape::{PrdShape, has_status, inner_list, is_story_like};
use crate::store::prd::spelling::{KeyMeaning, LISTS, StatusMeaning, StoryField, is_one_of};
use crate::store::prd::{nested_checks, value};

/// Whether the stories are in groups, where a PRD's reader found `shape` or no list at all.
pub fn is_grouped(root: JsonNode, shape: Option<&PrdShape>) -> bool {
    let Some(shape) = shape else {
        return has_groups(root) || !status_lists(root).is_empty() || !keyed_lists(root).is_empty();
    };
    let names_groups = |key: &str| is_one_of(key, phases::LISTS) || is_one_of(key, &["epics"]);
    shape.key.as_deref().is_some_and(names_groups) && has_groups(shape.list)
}

/// Whether there is open work beside the list that a PRD's reader found, which may be one of decisions.
pub fn has_more_work(root: JsonNode, shape: &PrdShape) -> bool {
    let is_usual = shape.key.as_deref().is_none_or(|key| is_one_of(key, LISTS));
    let holds_groups = |it: JsonMember| {
        let key = it.name();
        let names_groups = is_one_of(&key, phases::LISTS) || key == "epics";
        (names_groups && has_groups(it.value))
            || (phases::is_key(&key) && !story_lists(it.value).is_empty())
    };
    let is_open = |it: &&JsonMember| !lists::status_of(&it.name()).is_some_and(tracker::says_done);
    let has_second_list = all_lists(root).iter().filter(is_open).count() > 1;
    shape.tag.is_none() && (has_second_list || (!is_usual && root.members().any(holds_groups)))
}

pub fn read(root: JsonNode) -> Result<ImportedFile, JsonError> {
    let mut reader = GroupReader::default();
    reader.import.header = PrdShape::above(root).header()?;
    reader.visit(root, &GroupContext::default(), true)?;
    if reader.import.stories.is_empty() {
        for (list, position) in keyed_lists(root).into_iter().zip(1..) {
            let context = GroupContext {
                names: vec![list.name().into()],
                phase: if phases::is_key(&list.name()) {
                    position
                } else {
                    0
                },
                ..GroupContext::default()
            };
            let has_work = list.value.items().any(is_work);
            let is_taken = |item: &JsonNode| is_work(*item) || (!has_work && is_story_like(*item));
            for item in list.value.items().filter(is_taken) {
                reader.add_story(item, &context)?;
            }
        }
    }
    title_ids::take(&mut reader.import.stories);
    reader.depend_on_whole_stories();
    let mut import = reader.import;
    reader.links.resolve(&mut import);
    let outside = left_out::outside_of(&reader.read, root);
    import.left_out.extend(outside);
    Ok(import)
}

fn has_groups(node: JsonNode) -> bool {
    let members = node.members().map(|member| member.value);
    let mut children = node.items().chain(members);
    children.any(|child| !story_lists(child).is_empty() || has_groups(child))
}

fn story_lists(node: JsonNode) -> Vec<JsonMember> {
    let by_status = status_lists(node);
    let is_named = |member: &JsonMember| {
        lists::is_named(&member.name()) && member.value.items().any(is_story_like)
    };
    // A story may have `items` of its own, such as the points of a design.
    let is_named_item = |item: JsonNode| {
        let names = [StoryField::Id, StoryField::Title, StoryField::Description];
        names.iter().any(|&name| field(item, name).is_some())
    };
    match inner_list(node).filter(|list| list.value.items().any(is_named_item)) {
        Some(list) => vec![list],
        None if by_status.is_empty() => node.members().filter(is_named).collect(),
        None => by_status,
    }
}

/// The lists of stories and those beside them, such as `bugs`.
fn all_lists(node: JsonNode) -> Vec<JsonMember> {
    let main: HashSet<usize> = story_lists(node)
        .iter()
        .map(|it| it.key.span().start)
        .collect();
    let is_group = LazyCell::new(|| !main.is_empty() || has_groups(node));
    let is_more = |member: &JsonMember| {
        let mut items = member.value.items().peekable();
        let name = member.name();
        let is_work = lists::is_more_work(&name) || is_one_of(&name, &["todo"]);
        is_work && items.peek().is_some() && items.all(is_story_like) && *is_group
    };
    let is_list = |it: &JsonMember| main.contains(&it.key.span().start) || is_more(it);
    node.members().filter(is_list).collect()
}

/// Whether an epic or a phase has neither stories nor the ids of any.
fn is_empty_group(group: JsonNode) -> bool {
    let is_filled =
        |it: JsonMember| lists::is_named(&it.name()) && it.value.items().next().is_some();
    is_story_like(group)
        && !group.members().any(is_filled)
        && all_lists(group).is_empty()
        && !has_groups(group)
}

/// The columns of a board, such as `todo` and `done`. One such key alone may mean anything.
fn status_lists(node: JsonNode) -> Vec<JsonMember> {
    let is_column = |member: &JsonMember| {
        member.value.items().any(is_story_like) && tracker::status_word(&member.name()).is_some()
    };
    let lists: Vec<_> = node.members().filter(is_column).collect();
    if lists.len() > 1 { lists } else { Vec::new() }
}

/// The last resort: the lists of work in a table under any keys, such as one for each repository.
fn keyed_lists(root: JsonNode) -> Vec<JsonMember> {
    let tables = root.members().flat_map(|table| {
        let is_item = if lists::is_named(&table.name()) {
            is_story_like
        } else {
            is_work
        };
        table
            .value
            .members()
            .filter(move |it| it.value.items().any(is_item))
    });
    tables.collect()
}

/// Where no key says that a list is work, an item needs a status, or both a `title` and a text.
fn is_work(item: JsonNode) -> bool {
    let is_issue =
        value::member(item, &["title"]).is_some() && field(item, StoryField::Description).is_some();
    is_story_like(item) && (has_status(item) || is_issue)
}

fn field(node: JsonNode, field: StoryField) -> Option<JsonNode> {
    let means = |it: &JsonMember| KeyMeaning::of(&it.name()).is_some_and(|it| it.field == field);
    node.members().find(means).map(|member| member.value)
}

/// The tasks of a user story, or of anything with criteria of its own, are its sub-tasks.
fn is_story(item: JsonNode, list: &str) -> bool {
    inner_list(item).is_none_or(|inner| {
        let is_whole = is_one_of(list, &LISTS[..2]) || field(item, StoryField::Criteria).is_some();
        is_whole && is_one_of(&inner.name(), &["tasks", "items"])
    })
}

fn subtasks(story: JsonNode) -> Vec<Story> {
    let items = inner_list(story)
        .into_iter()
        .flat_map(|it| it.value.items());
    let read = items.map(|item| IncomingStory::read(item).unwrap_or_default());
    read.map(|it| it.story).collect()
}

/// `implied` is the story's status if it states none.
fn read_story(object: JsonNode, implied: Option<&str>) -> Result<IncomingStory, JsonError> {
    let mut incoming = IncomingStory::read(object)?;
    if let Some(word) = implied.filter(|_| !has_status(object))
        && let Value::Object(mut members) = object.to_value()
    {
        members.insert(StoryField::Status.name().into(), word.into());
        tracker::settle(&mut members, None);
        let text = Value::from(members).to_string();
        incoming = IncomingStory::read(JsonDocument::parse(&text)?.root())?;
    }
    progress::read_conventions(object, &mut incoming);
    Ok(incoming)
}

/// What the groups around a story pass on to it.
#[derive(Clone, Default)]
struct GroupContext {
    names: Vec<String>,
    ids: Vec<String>,
    checks: Vec<String>,
    phase: usize,
    /// The phase that a group's title, key or label states.
    stated_phase: Option<String>,
    /// What the groups depend on, outside of phases, whose order is kept anyway.
    depends_on: Vec<String>,
    /// The status of the stories that state none.
    status_word: Option<String>,
    /// Why those stories are on hold.
    hold: Option<String>,
}

impl GroupContext {
    /// A group that is finished, dropped or on hold says the same of its stories.
    fn take_status(&mut self, group: JsonNode) {
        let flag = field(group, StoryField::Passes).and_then(JsonNode::scalar);
        let is_done = flag.is_some_and(|it| value::flag(&it) == Ok(true));
        let word = value::member(group, &["status", "state"]).unwrap_or_default();
        let meaning = tracker::meaning(&word);
        if is_done {
            self.status_word = Some("done".to_owned());
        } else if meaning.is_some_and(|it| it == StatusMeaning::Waiting || !it.status().is_open()) {
            self.status_word = Some(word.into());
        }
        let hold = field(group, StoryField::Hold).and_then(JsonNode::string);
        self.hold = hold.map(String::from).or(self.hold.take());
    }
}

#[derive(Default)]
struct GroupReader<'a> {
    import: ImportedFile,
    /// The stories and the groups' commands, which are therefore not left out.
    read: Vec<JsonNode<'a>>,
    phases: usize,
    /// The id of the story that each sub-task belongs to.
    owners: HashMap<String, String>,
    links: GroupLinks,
}

impl<'a> GroupReader<'a> {
    fn visit(
        &mut self,
        node: JsonNode<'a>,
        outer: &GroupContext,
        is_root: bool,
    ) -> Result<(), JsonError> {
        let lists = all_lists(node);
        let mut context = outer.clone();
        if !is_root && (!lists.is_empty() || has_groups(node)) {
            self.enter(node, &mut context);
        }
        for item in node.items() {
            self.visit(item, &context, false)?;
        }
        for member in node.members() {
            let name = member.name();
            if lists.iter().any(|it| it.key.span() == member.key.span()) {
                let mut inner = context.clone();
                let status = lists::status_of(&name).map(str::to_owned);
                inner.status_word = status.or(inner.status_word);
                self.visit_list(member, &inner)?;
            } else if is_one_of(&name, phases::LISTS) {
                self.visit_phases(member.value, &context)?;
            } else if phases::is_key(&name) {
                self.visit_phase(member.value, &context)?;
            } else {
                self.visit(member.value, &context, false)?;
            }
            if is_one_of(&name, &["epics", "phases"]) && has_groups(member.value) {
                self.add_empty_groups(member.value, &context)?;
            }
        }
        Ok(())
    }

    /// Beside groups with stories, one with none is work that nobody has divided yet.
    fn add_empty_groups(
        &mut self,
        all: JsonNode<'a>,
        outer: &GroupContext,
    ) -> Result<(), JsonError> {
        for group in all.items().filter(|it| is_empty_group(*it)) {
            self.add_story(group, outer)?;
            if let Some(incoming) = self.import.stories.last_mut() {
                incoming.position.kind = "epic".into();
            }
        }
        Ok(())
    }

    fn visit_list(&mut self, list: JsonMember<'a>, outer: &GroupContext) -> Result<(), JsonError> {
        for item in list.value.items() {
            if is_story(item, &list.name()) {
                self.add_story(item, outer)?;
            } else {
                self.visit(item, outer, false)?;
            }
        }
        Ok(())
    }

    fn visit_phases(&mut self, all: JsonNode<'a>, outer: &GroupContext) -> Result<(), JsonError> {
        for phase in all.items().chain(all.members().map(|it| it.value)) {
            self.visit_phase(phase, outer)?;
        }
        Ok(())
    }

    fn visit_phase(&mut self, phase: JsonNode<'a>, outer: &GroupContext) -> Result<(), JsonError> {
        self.phases += 1;
        let context = GroupContext {
            phase: self.phases,
            ..outer.clone()
        };
        self.visit(phase, &context, false)
    }

    fn enter(&mut self, group: JsonNode<'a>, context: &mut GroupContext) {
        let name = value::member(group, &["title", "name", "id"]).unwrap_or_default();
        let ids = ["id", "key", "epicId", "title", "name"].map(|key| value::member(group, &[key]));
        context
            .ids
            .extend(ids.into_iter().flatten().map(String::from));
        let phase = TicketPosition::of(group)
            .phase
            .or_else(|| phases::in_labels(&labels::of(group)));
        context.stated_phase = phase.or(context.stated_phase.take());
        let mut words = vec![name.to_string()];
        words.extend(value::member(group, &["description", "goal"]).map(String::from));
        let criteria = field(group, StoryField::Criteria).and_then(|it| value::criteria(it).ok());
        words.extend(criteria.map(|criteria| criteria.join(", ")));
        words.retain(|text| !text.is_empty());
        if !words.is_empty() {
            context.names.push(words.join(": "));
        }
        context.take_status(group);
        let dependencies = field(group, StoryField::DependsOn).and_then(|it| value::ids(it).ok());
        match dependencies.filter(|ids| !ids.is_empty()) {
            Some(ids) if context.phase == 0 => context.depends_on.extend(ids),
            Some(ids) => {
                let text = format!("the group \"{name}\" depends on {}", ids.join(", "));
                let left_out = LeftOut::new(LeftOutKind::Dependency, &text);
                self.import.left_out.push(left_out);
            }
            None => {}
        }
        for member in group.members() {
            let commands = nested_checks::in_member(member);
            if !commands.is_empty()
                && !has_groups(member.value)
                && inner_list(member.value).is_none()
            {
                context.checks.extend(commands);
                self.read.push(member.value);
            }
        }
    }

    fn add_story(&mut self, object: JsonNode<'a>, context: &GroupContext) -> Result<(), JsonError> {
        let subtasks = subtasks(object);
        let is_finished = !subtasks.is_empty() && subtasks.iter().all(|it| !it.status.is_open());
        let implied = is_finished
            .then_some("done")
            .or(context.status_word.as_deref());
        let mut incoming = read_story(object, implied)?;
        let is_undecided = incoming.story.status.is_open() && !has_status(object);
        if let Some(reason) = context.hold.clone().filter(|_| is_undecided) {
            tracker::hold(&mut incoming.story, reason);
        }
        incoming.phase = context.phase;
        nested_checks::add_new(&mut incoming.story.checks, context.checks.clone());
        if !context.names.is_empty() {
            let names = context.names.join("; ");
            incoming.unknown.insert(PART_OF.into(), names.into());
        }
        let stated_phase = incoming.position.phase.take();
        incoming.position.phase = stated_phase.or(context.stated_phase.clone());
        let at = self.import.stories.len();
        self.links.add_member(at, &context.ids);
        if incoming.story.status.is_open() {
            self.links.inherit(at, &context.depends_on);
        }
        self.take_subtasks(&subtasks, &mut incoming.story);
        self.import.left_out.extend(left_out::in_story(object)?);
        self.import.stories.push(incoming);
        self.read.push(object);
        Ok(())
    }

    /// Their text stays in the story under its own key. Their checks and dependencies become the story's.
    fn take_subtasks(&mut self, subtasks: &[Story], story: &mut Story) {
        let ids: HashSet<&String> = subtasks.iter().map(|it| &it.id).collect();
        for subtask in subtasks {
            self.owners.insert(subtask.id.clone(), story.id.clone());
            nested_checks::add_new(&mut story.checks, subtask.checks.clone());
            let others = subtask.depends_on.iter().filter(|id| !ids.contains(id));
            story.depends_on.extend(others.cloned());
        }
    }

    fn depend_on_whole_stories(&mut self) {
        for incoming in &self.import.stories {
            self.owners.remove(&incoming.story.id);
        }
        for IncomingStory { story, .. } in &mut self.import.stories {
            for id in std::mem::take(&mut story.depends_on) {
                let owner = self.owners.get(&id).filter(|owner| !owner.is_empty());
                let id = owner.cloned().unwrap_or(id);
                if owner != Some(&story.id) && !story.depends_on.contains(&id) {
                    story.depends_on.push(id);
                }
            }
        }
    }
}
