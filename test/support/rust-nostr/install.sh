#!/usr/bin/env bash
# Installs rust-nostr's Python package for the tests, in a virtual environment in the user's cache folder.
set -euo pipefail
version=$(cat "$(dirname "$0")/version")
folder=${XDG_CACHE_HOME:-$HOME/.cache}/rookery/nostr-sdk-$version
[ ! -e "$folder/installed" ] || exit 0
python3 -m venv --clear "$folder"
"$folder/bin/pip" install --quiet --disable-pip-version-check --only-binary :all: "nostr-sdk==$version"
touch "$folder/installed"
