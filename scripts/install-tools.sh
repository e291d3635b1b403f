#!/bin/sh
# Usage: install-tools.sh FOLDER
# Installs the npm and Python packages that tests/tools pins, unless FOLDER already has those.
set -eu

pins=$(cd "$(dirname "$0")/../tests/tools" && pwd)
wanted=$(cat "$pins/package.json" "$pins/package-lock.json" "$pins/requirements.txt" | cksum)
stamp=node_modules/.pins

mkdir -p "$1"
cd "$1"
[ "$(cat $stamp 2>/dev/null)" != "$wanted" ] || exit 0

echo "Installing the test tools in $1." >&2
cp "$pins/package.json" "$pins/package-lock.json" .
# Not `npm ci`, which refuses a lock file that leaves out another platform's optional binary.
npm install --no-audit --no-fund
pip3 install --quiet --no-deps --no-compile --upgrade --target python --requirement "$pins/requirements.txt"
echo "$wanted" >$stamp
