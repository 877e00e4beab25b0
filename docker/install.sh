#!/bin/sh
# Install fem-oed beside an existing DOLFINx:  sh docker/install.sh CHECKOUT
# All that is installed already is pinned, so pip fails rather than replace what DOLFINx was built against.
set -eu

pins=$(mktemp)
trap 'rm -f "$pins"' EXIT
python3 -m pip list --format=freeze --exclude fem-oed >"$pins"
python3 -m pip install --no-cache-dir --constraint "$pins" "$(realpath "$1")"
python3 -c "from fem_oed.terminal import start_engine; start_engine()"
