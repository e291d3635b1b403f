#!/bin/sh
# Installs crewbit from its package, and from this repository's last commit as a git URL. Then it
# deletes the package's source and runs the packaged demo with each binary.
set -eu
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# A debug build in our own target folder reuses the compiled dependencies.
install_as() {
    root=$scratch/$1
    shift
    cargo install --locked --debug --target-dir "${CARGO_TARGET_DIR:-$PWD/target}" --root "$root" "$@"
}

cargo package --locked --allow-dirty --no-verify --package crewbit --target-dir "$scratch"
tar -xzf "$scratch"/package/crewbit-*.crate -C "$scratch"
install_as from-package --path "$scratch"/crewbit-*
install_as from-git --git "file://$PWD" crewbit

mkdir "$scratch/scripts"
cp scripts/demo.sh "$scratch/scripts"
mv "$scratch"/crewbit-*/data "$scratch"
rm -rf "$scratch"/crewbit-* "$scratch/package"

cd "$scratch"
for root in from-package from-git; do
    TMPDIR=$scratch CREWBIT=$root/bin/crewbit scripts/demo.sh
done
echo "Both installed binaries carried three stories to merged."
