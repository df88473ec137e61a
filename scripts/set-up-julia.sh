#!/usr/bin/env bash
# Give the virtual environment VENV a Julia: one that is already there, else juliapkg's download,
# else conda-forge's, else Debian's. Without any, sanode still works on SciPy, so that is a warning
# and not a failure.
set -euo pipefail

venv=${1:?usage: set-up-julia.sh VENV}
find_julia() { "$venv/bin/python" -m sanode.bridge; }

if status=$(find_julia); then
    echo "$status"
    exit
elif [[ -n ${SANODE_JULIA:-} ]]; then
    echo "$status"
    [[ $SANODE_JULIA == none ]]
    exit
fi

echo "No Julia was found, and juliapkg could not download one." >&2
for source in conda debian; do
    "$(dirname "$0")/install-$source-julia.sh" "$venv" || continue
    if status=$(find_julia); then
        echo "$status"
        exit
    fi
    printf 'That Julia does not work with sanode.\n%s\n' "$status" >&2
    rm -rf "${venv:?}/bin/julia" "${venv:?}/$source-julia"
done
echo "$status"
echo "Going on without Julia: results will be measured on SciPy, and nothing proved." >&2
