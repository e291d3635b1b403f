#!/bin/sh
# Usage: demo.sh [scripted|claude]
# Carries the three stories of data/demo to merged in a temporary repository.
# CREWBIT names the binary; by default it is the one on PATH.
set -eu

agent=${1:-scripted}
demo=$(cd "$(dirname "$0")/../data/demo" && pwd)
binary=$(command -v "${CREWBIT:-crewbit}") || {
    echo "There is no crewbit binary. Run 'make demo', which builds one." >&2
    exit 1
}
binary=$(cd "$(dirname "$binary")" && pwd)/$(basename "$binary")

case $agent in
scripted) backend=command intro="The agent is a script, not a model: it replays prepared edits. The rest is real." ;;
claude) backend=claude intro="The agent is your own Claude Code, on your account." ;;
*)
    echo "Unknown agent '$agent': choose scripted or claude." >&2
    exit 2
    ;;
esac

say() { printf '\n== %s\n' "$*"; }
crewbit() { "$binary" "$@"; }
show() {
    printf '\n$'
    for word; do
        case $word in *" "*) printf ' "%s"' "$word" ;; *) printf ' %s' "$word" ;; esac
    done
    echo
    "$@"
}
work_until_nothing_is_due() {
    printf '\n$ %s\n' 'while crewbit next; do crewbit work; done'
    # A step that fails leaves its reason on the story, and `status` shows it.
    while crewbit next; do crewbit work || continue; done
}

scratch=$(mktemp -d "${TMPDIR:-/tmp}/crewbit-demo.XXXXXX")
export XDG_STATE_HOME="$scratch/state" CREWBIT_AGENT_BACKEND=$backend
[ "$agent" = claude ] || export XDG_CONFIG_HOME="$scratch/config"
cp -R "$demo/project" "$scratch/textkit"
cd "$scratch/textkit"
mkdir .crewbit
cp "$demo/config.toml" "$demo/prd.json" "$demo/scripted-agent" .crewbit
printf 'prd*.json\nprogress.txt\nrun-state.json\n' >.crewbit/.gitignore

git init -q -b main
git config user.name "Demo Reviewer"
git config user.email reviewer@example.com
git config commit.gpgSign false
git add .
git commit -q -m "Start textkit"

say "$intro"
show crewbit prd list

say "crewbit works each story, runs the checks itself, and stops for review."
work_until_nothing_is_due
show crewbit status

say "You ask for a change to one story."
show crewbit comment US-003 "Print just the number, without padding."
work_until_nothing_is_due

say "You approve, and the same loop merges."
for story in US-001 US-002 US-003; do show crewbit approve $story; done
work_until_nothing_is_due
show crewbit prd list
show git --no-pager log --oneline --graph

merged=$(crewbit prd list --json | grep -o '"status":"merged"' | grep -c .) || true
say "$merged of 3 stories are merged. The repository is $PWD"
[ "$merged" = 3 ]
