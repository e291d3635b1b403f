// An agent for the `command` backend: it relays between the scripted model and a shell.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";

const messages = [{ role: "user", content: readFileSync(0, "utf8") }];
for (;;) {
  const response = await fetch(process.argv[2], { method: "POST", body: JSON.stringify({ messages }) });
  const body = await response.text();
  if (!response.ok) {
    console.error(body);
    process.exit(response.status === 429 ? 75 : 1);
  }
  const { delta } = JSON.parse(body.split("\n")[0].slice("data: ".length)).choices[0];
  if (!delta.tool_calls) {
    writeFileSync(process.env.CREWBIT_RESULT, delta.content);
    break;
  }
  const { command } = JSON.parse(delta.tool_calls[0].function.arguments);
  const { stdout, stderr } = spawnSync("sh", ["-c", command], { encoding: "utf8" });
  messages.push(delta, { role: "tool", content: stdout + stderr });
}
