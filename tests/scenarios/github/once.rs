//! Every write happens once, wherever crewbit is killed and whichever answer is lost.

use std::time::Duration;

use crewbit_testkit::github::{Fault, Held, When};
use crewbit_testkit::{BOT, HostedWorld, REPO};

use super::{BRANCH, api, bless, comment_inline, one_story, pushed, remote_file};

const CONFIG: &str = "[forge]\nreviewers = ['maintainer']";
/// A push, a pull request, its label and its reviewer; then a push, a reply, a summary and a new request
/// for review; then the merge.
const WRITES: usize = 9;

/// Takes the story from pending to merged, calling `work` for as long as a step is due.
fn live(world: &HostedWorld, work: impl Fn()) {
    let settle = || {
        let is_due = |_: &usize| world.crewbit(&["work", "US-1", "--dry-run"]).code == Some(0);
        assert!((0..10).take_while(is_due).inspect(|_| work()).count() < 10, "the loop spins");
    };
    settle();
    comment_inline(world, "maintainer", "Rename this.");
    world.maintainer.review(REPO, 1, "REQUEST_CHANGES", "Add a line.");
    settle();
    bless(world);
    world.crewbit(&["next"]);
    settle();
    world.crewbit(&["next"]);

    assert_eq!(world.story("US-1")["status"], "merged");
    assert_eq!(world.agent_runs(), ["implement US-1", "respond US-1"]);
    assert_eq!(remote_file(world, "main", "US-1.txt"), "implement\nrespond");
    let sent =
        world.github.requests_by(BOT).into_iter().filter(|request| request.write).map(|request| request.path);
    assert_eq!(sent.count(), WRITES - 2, "each API write was sent once");
    assert_eq!((world.bot_comments(1).len(), world.bot_replies(1).len()), (1, 1));
}

/// Runs `work`, and kills it if it gets as far as the held request.
fn work_until_held(world: &HostedWorld, held: &Held) -> bool {
    let mut work = world.spawn(&["work", "US-1"]);
    while !work.has_ended() {
        if held.arrived_within(Duration::from_millis(10)) {
            work.kill();
            return true;
        }
    }
    false
}

#[test]
fn a_kill_after_any_write_repeats_none() {
    for nth in 1..=WRITES {
        let world = one_story(CONFIG);
        let held = world.github.hold_after(When::by(BOT).writes().nth(nth));
        let kills = std::cell::Cell::new(0);
        live(&world, || kills.set(kills.get() + usize::from(work_until_held(&world, &held))));
        assert_eq!(kills.get(), 1, "write {nth}");
    }
}

#[test]
fn a_502_after_every_write_went_through_repeats_none() {
    let world = one_story(CONFIG);
    world.github.inject(When::by(BOT).writes().always(), Fault::FailAfter(502));
    live(&world, || drop(world.crewbit(&["work", "US-1"])));
}

#[test]
fn a_reply_that_did_not_get_through_is_sent_later_whatever_a_stranger_pastes() {
    let world = pushed("");
    world.maintainer.comment(REPO, 1, "Add a line.");
    world.github.inject(When::by(BOT).writes().path("/comments"), Fault::FailBefore(502));
    world.crewbit(&["work"]).exits(1).says("502");
    let lost = world.github.requests_by(BOT).into_iter().rfind(|request| request.write).unwrap();
    world.outsider.post(&api("issues/1/comments"), lost.body);

    world.crewbit(&["next"]).exits(3).says("push is put off");
    world.crewbit(&["push", "US-1"]).succeeds().says("sent");
    assert_eq!((world.bot_comments(1).len(), world.agent_runs().len()), (1, 2));
    assert_eq!(remote_file(&world, BRANCH, "US-1.txt"), "implement\nrespond");
}

#[test]
fn a_question_that_a_kill_kept_from_being_asked_is_asked_all_the_same() {
    let world = pushed("");
    world.maintainer.comment(REPO, 1, "Make it configurable.");
    world.agent(r#"answer '{"outcome": "question", "summary": "Is a flag enough?"}'"#);
    let comments = || When::by(BOT).writes().path("/comments");
    let held = world.github.hold_before(comments());
    world.github.inject(comments(), Fault::FailBefore(502));
    assert!(work_until_held(&world, &held));
    held.release();
    assert_eq!(world.drive(), ["US-1 push"]);
    assert_eq!(world.bot_comments(1).len(), 1);
}

#[test]
fn a_reply_to_a_deleted_thread_holds_nothing_up() {
    let world = pushed("");
    let thread = comment_inline(&world, "maintainer", "Rename this.");
    let held = world.github.hold_before(When::by(BOT).path("/replies"));
    let work = world.spawn(&["work"]);
    held.wait();
    world.maintainer.delete(&api(&format!("pulls/comments/{thread}")));
    held.release();
    work.wait().succeeds().says("gave up on a write");
    assert_eq!((world.drive().len(), world.bot_comments(1).len()), (0, 1));
}

#[test]
fn a_ledger_that_missed_a_reply_does_not_repeat_it() {
    let world = pushed("");
    let state = world.git(&["rev-parse", "refs/crewbit/state"]);
    comment_inline(&world, "maintainer", "Why this?");
    world.agent(r#"answer '{"summary": "The story asks for it."}'"#);
    world.drive();
    world.git(&["update-ref", "refs/crewbit/state", &state]);
    assert_eq!(world.drive(), ["US-1 respond"]);
    assert_eq!((world.bot_comments(1).len(), world.bot_replies(1).len()), (1, 1));
}
