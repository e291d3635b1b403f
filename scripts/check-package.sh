#!/bin/sh
# Packages crewbit, installs it from that package, deletes the source, and runs the packaged demo.
set -eu
cd "$(dirname "$0")/.."

target=${CARGO_TARGET_DIR:-$PWD/target}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cargo package --locked --allow-dirty --no-verify --package crewbit --target-dir "$scratch"
tar -xzf "$scratch"/package/crewbit-*.crate -C "$scratch"
# A debug build in our own target folder reuses the compiled dependencies.
cargo install --locked --debug --path "$scratch"/crewbit-* --root "$scratch" --target-dir "$target"

mkdir "$scratch/scripts"
cp scripts/demo.sh "$scratch/scripts"
mv "$scratch"/crewbit-*/data "$scratch"
rm -rf "$scratch"/crewbit-* "$scratch/package"

cd "$scratch"
TMPDIR=$scratch CREWBIT=bin/crewbit scripts/demo.sh
echo "The installed package carried three stories to merged."
