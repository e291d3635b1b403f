//! Claude Code.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::answer::Answer;
use super::cli::{Cli, Launch, Probe, Start, Thread, Transcript};
use super::complaint::Complaint;
use crate::error::Result;

pub static CLI: Cli = Cli {
    name: "claude",
    package: "@anthropic-ai/claude-code",
    login: "claude auth login",
    // Not all of CLAUDE_CODE_*: some would tell it that it runs inside the session that started crewbit.
    settings: "ANTHROPIC_* CLAUDE_CONFIG_DIR CLAUDE_CODE_OAUTH_TOKEN CLAUDE_CODE_USE_* CLAUDE_CODE_MAX_* \
               CLAUDE_CODE_DISABLE_* DISABLE_* API_TIMEOUT_MS BASH_DEFAULT_TIMEOUT_MS BASH_MAX_TIMEOUT_MS \
               MAX_THINKING_TOKENS AWS_REGION CLOUD_ML_REGION",
    keys: &["ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN"],
    takes_id: true,
    launch,
    hear,
    account,
};

fn launch(&Start { brief, thread }: &Start) -> Result<Launch> {
    let mut launch = Launch::default();
    launch.stdin = brief.prompt();
    launch.flags("-p --output-format stream-json --verbose");
    launch.option("--json-schema", brief.schema.json().to_string());
    // A background task would keep it alive after its result.
    launch.env("CLAUDE_CODE_DISABLE_BACKGROUND_TASKS", "1").env("DISABLE_AUTOUPDATER", "1");
    if let Some(model) = &brief.agent.model {
        launch.option("--model", model);
    }
    if brief.edits() {
        // Tools are approved by name, because skipping permissions altogether is refused to root.
        launch.flags("--permission-mode acceptEdits --allowedTools Bash --setting-sources user");
        match thread {
            Thread::New(id) => launch.option("--session-id", id),
            Thread::Resumed(id) => launch.option("--resume", id),
        };
    } else {
        launch.flags("--permission-mode dontAsk --restricted --tools Read,Grep,Glob --strict-mcp-config");
        launch.flags("--disable-slash-commands --no-session-persistence").option("--setting-sources", "");
    }
    Ok(launch)
}

#[derive(Deserialize)]
struct Event<'a> {
    r#type: String,
    #[serde(borrow)]
    message: Option<&'a RawValue>,
    rate_limit_info: Option<RateLimit>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RateLimit {
    status: String,
    resets_at: Option<i64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Reply {
    id: String,
    content: Vec<Block>,
    usage: Usage,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Block {
    name: Option<String>,
    input: Subject,
}

/// The argument that says most about a tool call.
#[derive(Default, Deserialize)]
struct Subject {
    command: Option<String>,
    file_path: Option<String>,
    pattern: Option<String>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default)]
struct Usage {
    input_tokens: u32,
    output_tokens: u32,
    cache_creation_input_tokens: Option<u32>,
}

impl Usage {
    fn tokens(self) -> u64 {
        let written = self.cache_creation_input_tokens.unwrap_or_default();
        [self.input_tokens, self.output_tokens, written].map(u64::from).iter().sum()
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Outcome {
    subtype: String,
    is_error: bool,
    result: Option<String>,
    errors: Vec<String>,
    structured_output: Option<Box<RawValue>>,
    api_error_status: Option<u16>,
    total_cost_usd: Option<f64>,
    num_turns: u64,
    usage: Usage,
}

fn hear(line: &str, transcript: &mut Transcript) -> Option<()> {
    let event: Event = serde_json::from_str(line).ok()?;
    match event.r#type.as_str() {
        "assistant" => {
            let reply = event.message.and_then(|message| serde_json::from_str(message.get()).ok());
            replied(reply.unwrap_or_default(), transcript);
        }
        "rate_limit_event" => {
            let refusal = event.rate_limit_info.filter(|limit| limit.status == "rejected");
            transcript.resets_at = refusal.and_then(|limit| Timestamp::from_second(limit.resets_at?).ok());
        }
        "result" => ended(serde_json::from_str(line).unwrap_or_else(unreadable), transcript),
        _ => {}
    }
    Some(())
}

fn unreadable(cause: serde_json::Error) -> Outcome {
    Outcome {
        is_error: true,
        errors: vec![format!("its result is unreadable: {cause}")],
        ..Outcome::default()
    }
}

fn replied(reply: Reply, transcript: &mut Transcript) {
    if reply.id != transcript.reply {
        transcript.reply = reply.id;
        transcript.spend.turns += 1;
        transcript.spend.tokens += reply.usage.tokens();
    }
    for Block { name, input } in reply.content {
        let subject = input.command.or(input.file_path).or(input.pattern).unwrap_or_default();
        transcript.doing = name.map(|name| format!("{name} {subject}"));
    }
}

fn ended(outcome: Outcome, transcript: &mut Transcript) {
    // After a resume the price is the whole conversation's.
    let before = transcript.before.usd.unwrap_or_default();
    let spend = &mut transcript.spend;
    spend.usd = outcome.total_cost_usd.map(|total| if total >= before { total - before } else { total });
    spend.tokens = spend.tokens.max(outcome.usage.tokens());
    if spend.turns == 0 {
        spend.turns = outcome.num_turns;
    }
    // An API failure has the subtype "success" too.
    transcript.verdict = Some(if outcome.is_error || outcome.subtype.starts_with("error") {
        let message = outcome.result.unwrap_or_else(|| outcome.errors.join("; "));
        Err(Complaint { status: outcome.api_error_status, ..Complaint::new(message) })
    } else {
        let stated = outcome.structured_output.map(|json| Answer::Stated(json.get().into()));
        transcript.answer = stated.or(outcome.result.map(Answer::Said));
        Ok(())
    });
}

fn account(probe: &Probe) -> Option<String> {
    let status: Value = serde_json::from_slice(&probe.ask(&["auth", "status"]).ok()?.stdout).ok()?;
    if status["loggedIn"] != true {
        return None;
    }
    if let Some(key) = probe.key() {
        return Some(format!("the API account of {key}, by the token"));
    }
    let details = ["authMethod", "subscriptionType", "email"].map(|field| status[field].as_str());
    Some(format!("its own login ({})", details.into_iter().flatten().collect::<Vec<_>>().join(", ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn transcript(lines: &[&str]) -> Transcript {
        let mut transcript = Transcript::default();
        transcript.before.usd = Some(0.25);
        for line in lines {
            hear(line, &mut transcript).unwrap();
        }
        transcript
    }

    #[test]
    fn an_error_flag_beats_a_subtype_of_success() {
        let heard = transcript(&[r#"{"type":"result","subtype":"success","is_error":true,"result":"no"}"#]);
        assert_eq!(heard.verdict.unwrap().unwrap_err().message, "no");
    }

    #[test]
    fn neither_refused_overage_nor_text_that_it_read_is_a_limit() {
        let heard = transcript(&[
            r#"{"type":"rate_limit_event","rate_limit_info":{"status":"allowed","overageStatus":"rejected","resetsAt":9}}"#,
            r#"{"type":"user","message":{"content":"5-hour limit reached ∙ resets 2am"}}"#,
        ]);
        assert!(heard.resets_at.is_none() && heard.verdict.is_none());
    }

    #[test]
    fn a_resumed_run_is_charged_only_its_own_part() {
        let heard = transcript(&[r#"{"type":"result","subtype":"success","total_cost_usd":1.0}"#]);
        assert_eq!(heard.spend.usd, Some(0.75));
    }
}
