#!/bin/sh
# Judges one pushed ref. The stand-in says what to refuse through the environment.
ref=$1 old=$2 new=$3
branch=${ref#refs/heads/}

absent() { case $1 in *[!0]*) return 1 ;; esac }
among() { case " $1 " in *" $branch "*) return 0 ;; *) return 1 ;; esac }
protected() {
    echo "error: GH006: Protected branch update failed for $ref."
    echo "error: $1"
    exit 1
}

if absent "$new"; then
    among "$PROTECTED" && protected "Cannot delete this branch"
    exit 0
fi
among "$PULLS_ONLY" && protected "Changes must be made through a pull request."
if among "$NO_FORCE" && ! absent "$old" && ! git merge-base --is-ancestor "$old" "$new"; then
    protected "Cannot force-push to this branch"
fi
if [ -n "$NO_WORKFLOWS" ]; then
    file=$(git log --format= --name-only "$new" --not --all -- .github/workflows | sed -n 1p)
    if [ -n "$file" ]; then
        # shellcheck disable=SC2016 # The backticks are GitHub's wording.
        printf 'refusing to allow %s to create or update workflow `%s` without %s\n' \
            "$NO_WORKFLOWS" "$file" "$WORKFLOW_RIGHT"
        exit 1
    fi
fi
