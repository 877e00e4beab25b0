#!/bin/sh
# Install fem-oed beside an existing DOLFINx:  sh docker/install.sh CHECKOUT [EXTRAS]
# It goes into the active environment. A distribution's own Python takes no packages from pip, so there it goes into
# a new environment that sees the system's: $FEM_OED_VENV, by default CHECKOUT/.venv.
set -eu

checkout=$(realpath "$1")
python=python3
if ! $python -c 'import importlib.util as i, sys; sys.exit(not i.find_spec("dolfinx"))'; then
    echo "$(command -v $python) has no DOLFINx. Load or install one, or use fem-oed's [dolfinx] extra." >&2
    exit 1
fi
is_managed='import os, sys, sysconfig
sys.exit(sys.prefix != sys.base_prefix or not os.path.exists(sysconfig.get_path("stdlib") + "/EXTERNALLY-MANAGED"))'
if [ -n "${FEM_OED_VENV:-}" ] || $python -c "$is_managed"; then
    venv=${FEM_OED_VENV:-$checkout/.venv}
    $python -m venv --system-site-packages "$venv"
    python=$venv/bin/python
fi

# What DOLFINx was built against is pinned, so pip fails rather than replace it.
pins=$(mktemp)
trap 'rm -f "$pins"' EXIT
"$python" -m pip list --format=freeze | grep -iE '^(numpy|cffi|mpi4py|petsc|slepc|fenics|dolfinx|basix)' >"$pins" || true
"$python" -m pip install --no-cache-dir --constraint "$pins" "$checkout${2:+[$2]}"
"$python" -c 'import sys; from fem_oed import engine, terminal; sys.exit(terminal.exit_code(engine.start))'
[ -z "${venv:-}" ] || echo "Installed. To use it:  . $venv/bin/activate"
