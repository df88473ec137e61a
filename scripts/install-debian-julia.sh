#!/usr/bin/env bash
# Unpack Debian 11's Julia into PREFIX, with a wrapper at PREFIX/bin/julia. For machines that
# reach a Debian mirror but not Julia's own servers. Needs no root, and leaves the system as it is.
set -euo pipefail

prefix=$(realpath "${1:?usage: install-debian-julia.sh PREFIX}")
suite=bullseye
# These must be the system's own: they match its dynamic loader, and are newer than Debian 11's.
system_packages=" libc6 libcrypt1 libgcc-s1 libstdc++6 "

fail() {
    echo "Cannot install Debian's Julia: $1" >&2
    echo "Install Julia 1.5 or newer yourself, and set SANODE_JULIA to its executable." >&2
    exit 1
}

command -v apt-get >/dev/null || fail "this system has no apt."

# The system's main archive is the first that serves the plain suite of its own release.
release=$(. /etc/os-release && echo "${VERSION_CODENAME:-}")
# shellcheck disable=SC2016  # apt expands these fields
read -r mirror source_file < <(
    apt-get indextargets --no-release-info --format '$(REPO_URI) $(SOURCESENTRY)' \
        "Release: $release" "Component: main" "Identifier: Packages"
) || fail "apt's configuration names no Debian archive for '$release'."
keyring=$(grep -oiP 'signed-by[:=]\s*\K/[^]\s]+' "${source_file%:*}" | head -n 1) || true

work=$(mktemp -d)
trap 'rm -rf "$work" "$prefix/debian-julia.partial"' EXIT
mkdir -p "$work/lists/partial" "$work/cache/archives/partial" "$work/empty"
touch "$work/status"
echo "deb ${keyring:+[signed-by=$keyring]} $mirror $suite main" >"$work/sources.list"

# A private state, so that apt sees an empty machine and downloads every dependency.
private_apt() {
    apt-get -qq \
        -o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts="$work/empty" \
        -o Dir::State::Lists="$work/lists" -o Dir::State::Status="$work/status" \
        -o Dir::State::Extended_States="$work/extended_states" -o Dir::Cache="$work/cache" \
        -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" -o APT::Default-Release= \
        -o Acquire::Languages=none -o Acquire::Retries=2 -o Acquire::http::Timeout=30 "$@"
}

echo "Downloading Julia from Debian's $suite suite" >&2
# The system's hooks would tidy or refresh the system's own cache.
printf '#clear APT::Update::%s;\n' Pre-Invoke Post-Invoke Post-Invoke-Success >"$work/apt.conf"
private_apt -c "$work/apt.conf" update --error-on=any || fail "the mirror did not serve $suite."
private_apt install --download-only --no-install-recommends --yes julia ||
    fail "the download failed."

root="$prefix/debian-julia.partial"
rm -rf "$root"
mkdir -p "$root" "$prefix/bin"
for package in "$work"/cache/archives/*.deb; do
    [[ $system_packages == *" $(dpkg-deb --field "$package" Package) "* ]] ||
        dpkg-deb --extract "$package" "$root"
done
triplet=$(basename "$(dirname "$(find "$root/usr/lib" -maxdepth 2 -type d -name julia)")")
rm -rf "$prefix/debian-julia"
mv "$root" "$prefix/debian-julia"

cat >"$work/julia" <<WRAPPER
#!/bin/sh
root=\$(dirname "\$(dirname "\$(readlink -f "\$0")")")/debian-julia
export LD_LIBRARY_PATH="\$root/usr/lib/$triplet:\$root/lib/$triplet\${LD_LIBRARY_PATH:+:\$LD_LIBRARY_PATH}"
exec "\$root/usr/bin/julia" "\$@"
WRAPPER
install -m 755 "$work/julia" "$prefix/bin/julia"

"$prefix/bin/julia" --startup-file=no -e \
    'using LinearAlgebra; eigvals([0.0 1; 1 0]); println("Installed Julia ", VERSION)' >&2 || {
    rm "$prefix/bin/julia"
    fail "it does not run on this system."
}
