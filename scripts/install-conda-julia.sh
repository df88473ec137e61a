#!/usr/bin/env bash
# Install conda-forge's Julia into PREFIX, with a link at PREFIX/bin/julia. For machines that have
# micromamba and reach conda-forge, but not Julia's own servers. Needs no root.
set -euo pipefail

prefix=$(realpath "${1:?usage: install-conda-julia.sh PREFIX}")
root=$prefix/conda-julia

fail() {
    rm -rf "$root"
    echo "Cannot install conda-forge's Julia: $1" >&2
    exit 1
}

command -v micromamba >/dev/null || fail "micromamba is not on PATH."

echo "Downloading Julia from conda-forge" >&2
rm -rf "$root"
micromamba create --yes --quiet --prefix "$root" --override-channels --channel conda-forge \
    "julia>=1.10" >&2 || fail "micromamba could not install Julia 1.10 or newer."

# The environment is never activated: that would move Julia's depot and choose a project.
"$root/bin/julia" --startup-file=no -e \
    'using LinearAlgebra; eigvals([0.0 1; 1 0]); println("Installed Julia ", VERSION)' >&2 ||
    fail "it does not run on this system."
mkdir -p "$prefix/bin"
ln -sf ../conda-julia/bin/julia "$prefix/bin/julia"
