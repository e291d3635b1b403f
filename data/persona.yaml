# Run it with `crewbit persona.yaml`, after exporting JIRA_EMAIL and JIRA_API_TOKEN.
provider: jira

providers:
  jira:
    baseUrl: https://acme.atlassian.net
    projectKey: KAN

# The first queue is served first.
transitions:
  Announce:
    from: Accepted
    prompt: "Write the release note for {issueKey} in CHANGELOG.md."
    to: Done
  Develop:
    from: To Do
    command: /develop # .claude/commands/develop.md
    started: In Progress
    to: In Review

agent:
  planCommentMarker: Plan

daemon:
  waitSeconds: 60
  maxSessionSeconds: 3600
