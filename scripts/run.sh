#!/bin/sh
# The loop, spelled out: `crewbit next`, then `crewbit work`, until nothing is due.
set -u

usage='usage: run.sh [N] [tui] [--agent BACKEND] [--model MODEL] [-C DIR]

Takes up to N steps in the repository of DIR, else of this directory, else of this script.
--tool is --agent. With tui, you work with the agent in its own interface.
CREWBIT names the program, if it is not on PATH.'

refuse() {
    printf 'error: %s\n%s\n' "$1" "$usage" >&2
    exit 2
}

limit='' agent='' model='' dir='' tui=''
while [ $# -gt 0 ]; do
    word=$1
    shift
    case $word in
        --agent=* | --tool=*) agent=${word#*=} ;;
        --model=*) model=${word#*=} ;;
        --agent | --tool | --model | -C)
            [ $# -gt 0 ] || refuse "$word needs a value"
            case $word in
                --model) model=$1 ;;
                -C) dir=$1 ;;
                *) agent=$1 ;;
            esac
            shift
            ;;
        -h | --help) echo "$usage" && exit 0 ;;
        tui) tui=yes ;;
        '' | *[!0-9]*)
            [ -z "$tui" ] || refuse "words after tui do not choose a story; use \`crewbit work ID\`"
            refuse "unknown argument '$word'"
            ;;
        *) limit=$word ;;
    esac
done

if [ -n "$tui" ] && ! { [ -t 0 ] && [ -t 2 ]; }; then
    echo 'note: tui needs a terminal, so the agent works alone' >&2
    tui=''
fi

here=$(dirname -- "$0")
if [ -z "$dir" ]; then
    if git rev-parse --git-dir >/dev/null 2>&1; then dir=.; else dir=$here; fi
fi
for crewbit in "${CREWBIT:-crewbit}" "$here/../target/release/crewbit" "$here/../target/debug/crewbit" ''; do
    command -v "$crewbit" >/dev/null && break
done
[ -n "$crewbit" ] || { echo 'error: crewbit is not on PATH; install it, or set CREWBIT' >&2 && exit 1; }

# As variables, the settings reach `next` too, so a wrong one ends the loop before it starts.
[ -z "$agent" ] || export CREWBIT_AGENT_BACKEND="$agent"
[ -z "$model" ] || export CREWBIT_AGENT_MODEL="$model"

steps=0 outcome=0
while [ -z "$limit" ] || [ "$steps" -lt "$limit" ]; do
    "$crewbit" -C "$dir" next
    code=$?
    [ "$code" -ne 3 ] || break
    [ "$code" -eq 0 ] || exit "$code"

    "$crewbit" -C "$dir" work ${tui:+--interactive}
    code=$?
    # A step that fails holds or delays its story, so the others go on. A limit or Ctrl-C ends the loop.
    case $code in
        0 | 3) ;;
        1) outcome=1 ;;
        *) exit "$code" ;;
    esac
    steps=$((steps + 1))
done
exit "$outcome"
