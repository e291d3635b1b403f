//! Finding the stories in a file, and what it says above them.

use super::spelling::{COMMANDS, KeyMeaning, LISTS, StoryField, is_one_of, same_spelling};
use super::{nested_checks, task_master, value};
use crate::json::{JsonError, JsonMember, JsonNode};
use crate::printable;

/// What the PRD says about all of its stories.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PrdHeader {
    pub checks: Option<Vec<String>>,
    pub base_branch: Option<String>,
    /// The top-level `branchName`.
    pub integration_branch: Option<String>,
    /// What is being built, in the author's words.
    pub description: Option<String>,
}

/// Where a file's list of stories is, and the members around it.
pub struct PrdShape<'a> {
    pub list: JsonNode<'a>,
    /// The list's key. A bare array has none.
    pub key: Option<String>,
    /// The members beside the list, then those beside its `prd` wrapper.
    pub around: Vec<JsonMember<'a>>,
    /// The tag that the list belongs to, in Task Master's file.
    pub tag: Option<String>,
}

impl<'a> PrdShape<'a> {
    /// `chosen` is the key that a person picked, for a file with two candidates.
    pub fn find(root: JsonNode<'a>, chosen: Option<&str>) -> Result<Self, JsonError> {
        let shape = if root.is_array() {
            Self::above(root)
        } else {
            match Self::among_members(root, chosen) {
                Ok(shape) => shape,
                Err(error) => Self::of_tag(root, chosen).ok_or(error)?,
            }
        };
        // A group with no status of its own would pass for a pending story, whatever is done in it.
        let of_stories = shape
            .key
            .as_deref()
            .is_some_and(|key| is_one_of(key, &["stories", "userStories"]));
        match shape
            .list
            .items()
            .next()
            .filter(|it| !has_status(*it))
            .and_then(inner_list)
        {
            Some(inner) if !of_stories => Err(nested(inner)),
            _ => Ok(shape),
        }
    }

    /// The top level alone, with the root in place of a list.
    pub fn above(root: JsonNode<'a>) -> Self {
        Self {
            list: root,
            key: None,
            around: root.members().collect(),
            tag: None,
        }
    }

    fn of_tag(root: JsonNode<'a>, chosen: Option<&str>) -> Option<Self> {
        let tag = task_master::find_tag(root, chosen)?;
        let metadata = tag
            .value
            .members()
            .flat_map(|member| member.value.members());
        let settings = root.members().filter(|member| !member.value.is_object());
        Some(Self {
            list: task_master::tasks(tag)?,
            key: Some(format!("{}.tasks", tag.name())),
            around: tag
                .value
                .members()
                .chain(metadata)
                .chain(settings)
                .collect(),
            tag: Some(tag.name().into()),
        })
    }

    fn among_members(root: JsonNode<'a>, chosen: Option<&str>) -> Result<Self, JsonError> {
        let wrapped = root
            .members()
            .filter(|member| same_spelling(&member.name(), "prd"));
        let around: Vec<_> = wrapped
            .flat_map(|prd| prd.value.members())
            .chain(root.members())
            .collect();
        let named = |member: &JsonMember| is_one_of(&member.name(), LISTS);
        let empty =
            |member: &JsonMember| member.value.is_array() && member.value.items().next().is_none();
        let story_like = |member: &JsonMember| {
            member.value.is_array()
                && if empty(member) {
                    named(member)
                } else {
                    member.value.items().all(is_story_like)
                }
        };
        // The first test that any member passes decides.
        let tests: [&dyn Fn(&JsonMember) -> bool; 6] = [
            &|member| {
                chosen.is_some_and(|key| same_spelling(&member.name(), key))
                    && member.value.is_array()
            },
            &|member| named(member) && member.value.items().any(JsonNode::is_object),
            &|member| same_spelling(&member.name(), "stories") && member.value.is_array(),
            &story_like,
            &|member| named(member) && member.value.is_array(),
            &|member| empty(member) && !around.iter().any(named) && !is_header(&member.name()),
        ];
        let passing = tests
            .iter()
            .map(|test| around.iter().copied().filter(test).collect::<Vec<_>>());
        match passing
            .into_iter()
            .find(|candidates| !candidates.is_empty())
            .as_deref()
        {
            Some([only]) => Ok(Self {
                list: only.value,
                key: Some(only.name().into()),
                around,
                tag: None,
            }),
            Some([first, second, ..]) => Err(two_candidates(*first, *second)),
            _ => Err(no_list(root, &around)),
        }
    }

    pub fn member(&self, name: &str) -> Option<JsonMember<'a>> {
        self.around
            .iter()
            .copied()
            .find(|member| same_spelling(&member.name(), name))
    }

    pub fn header(&self) -> Result<PrdHeader, JsonError> {
        let branch = |name| match self.member(name) {
            Some(member) => read(member, |node| {
                value::optional(node, |text| Ok(text.trim().to_owned()))
            }),
            None => Ok(None),
        };
        let ours = self
            .member("checks")
            .filter(|member| !member.value.is_null());
        let mut checks = ours.map(|member| read(member, value::checks)).transpose()?;
        for member in self
            .around
            .iter()
            .filter(|member| is_one_of(&member.name(), COMMANDS))
        {
            for command in value::commands(member.value) {
                checks.get_or_insert_default().push(command);
            }
        }
        let others = self
            .around
            .iter()
            .filter(|member| !is_header(&member.name()));
        for commands in others
            .filter(|it| inner_list(it.value).is_none())
            .map(|it| nested_checks::in_member(*it))
        {
            if !commands.is_empty() {
                nested_checks::add_new(checks.get_or_insert_default(), commands);
            }
        }
        let description = self
            .member("description")
            .and_then(|member| value::text(member.value).ok());
        Ok(PrdHeader {
            checks,
            description: description.filter(|text| !text.trim().is_empty()),
            base_branch: branch("baseBranch")?,
            integration_branch: branch("branchName")?,
        })
    }

    /// The refusal for a file that a later crewbit wrote, if its `version` could mean that.
    pub fn too_new(&self) -> Option<JsonError> {
        if self.key.as_deref() != Some("stories") {
            return None;
        }
        let version = self.member("version")?.value;
        let number = value::whole_number::<u64>(&version.scalar()?)
            .ok()
            .filter(|number| *number > 1)?;
        let cause = format!("this PRD is version {number}, and this crewbit reads version 1");
        Some(
            version
                .error(cause)
                .hint("update crewbit, or set `version` to 1 if the number is your own"),
        )
    }
}

/// Reads a member's value, or says what is wrong with it.
pub fn read<T>(
    member: JsonMember,
    read: impl FnOnce(JsonNode) -> value::ValueResult<T>,
) -> Result<T, JsonError> {
    read(member.value).map_err(|expected| {
        let found = printable::line(member.value.raw(), 60);
        member.value.error(format!(
            "`{}` is {found}; expected {expected}",
            member.name()
        ))
    })
}

pub fn is_header(key: &str) -> bool {
    is_one_of(key, &["checks", "baseBranch", "branchName"]) || is_one_of(key, COMMANDS)
}

/// Whether the object has a title, or some text and a field such as a status. A phase or an epic
/// with stories of its own does not count.
pub fn is_story_like(node: JsonNode) -> bool {
    let known: Vec<_> = meanings(node).collect();
    let has = |field| known.iter().any(|meaning| meaning.field == field);
    let titled = known.contains(&KeyMeaning {
        field: StoryField::Title,
        rank: 0,
    });
    let tracked = [
        StoryField::Id,
        StoryField::Criteria,
        StoryField::Status,
        StoryField::Passes,
        StoryField::Priority,
    ]
    .map(has);
    let described =
        (has(StoryField::Title) || has(StoryField::Description)) && tracked.contains(&true);
    (titled || described) && inner_list(node).is_none()
}

pub fn has_status(node: JsonNode) -> bool {
    meanings(node).any(|it| matches!(it.field, StoryField::Status | StoryField::Passes))
}

fn meanings(node: JsonNode) -> impl Iterator<Item = KeyMeaning> {
    node.members()
        .filter_map(|member| KeyMeaning::of(&member.name()))
}

pub fn inner_list(node: JsonNode) -> Option<JsonMember> {
    node.members().find(|member| {
        is_one_of(&member.name(), LISTS) && member.value.items().any(JsonNode::is_object)
    })
}

fn two_candidates(first: JsonMember, second: JsonMember) -> JsonError {
    let one = first.name();
    let other = second.name();
    second.key.error(format!("both `{one}` and `{other}` could be the list of stories")).hint(format!(
        "say which: put `prd_list = \"{one}\"` or `prd_list = \"{other}\"` at the top of .crewbit/config.toml"
    ))
}

fn nested(inner: JsonMember) -> JsonError {
    let cause = format!(
        "the stories are nested in groups, such as this `{}`",
        inner.name()
    );
    inner
        .key
        .error(cause)
        .hint("move the file aside, then run `crewbit prd import FILE` on it")
}

fn no_list(root: JsonNode, around: &[JsonMember]) -> JsonError {
    if let Some(member) = around
        .iter()
        .find(|member| is_one_of(&member.name(), LISTS))
    {
        return member.value.error(format!(
            "`{}` must be a list of stories, in square brackets",
            member.name()
        ));
    }
    let mut groups = around
        .iter()
        .flat_map(|group| group.value.items().chain([group.value]));
    if let Some(inner) = groups.find_map(inner_list) {
        return nested(inner);
    }
    let keys: Vec<_> = around
        .iter()
        .map(|member| format!("`{}`", member.name()))
        .collect();
    let found = if keys.is_empty() {
        String::new()
    } else {
        format!(" among {}", printable::some_of(&keys))
    };
    root.error(format!("there is no list of stories{found}"))
        .hint("put the stories in a list named `stories`, then run `crewbit prd validate`")
}
