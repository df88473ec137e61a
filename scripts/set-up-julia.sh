#!/usr/bin/env bash
# Give the virtual environment VENV a Julia: one that is already there, else juliapkg's download,
# else Debian's. Without any, sanode still works on SciPy, so that is a warning and not a failure.
set -euo pipefail

venv=${1:?usage: set-up-julia.sh VENV}
find_julia() { "$venv/bin/python" -m sanode.bridge; }

if status=$(find_julia); then
    echo "$status"
elif [[ -n ${SANODE_JULIA:-} ]]; then
    echo "$status"
    [[ $SANODE_JULIA == none ]]
elif echo "juliapkg found no Julia. Trying Debian's." &&
    "$(dirname "$0")/install-debian-julia.sh" "$venv"; then
    find_julia
else
    echo "$status"
    echo "Going on without Julia: results will be measured on SciPy, and nothing proved." >&2
fi
