#!/usr/bin/env bash
# Build or update .venv. Set PYTHON to choose the interpreter.
set -euo pipefail
cd -P "$(dirname "$0")/.."

venv_python=.venv/bin/python
# Written last, so that an interrupted set-up is done again.
stamp=.venv/installed-from
missing=()

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

runs() { "$1" -c "$2" >/dev/null 2>&1; }
is_recent() { runs "$1" 'import sys; sys.exit(sys.version_info < (3, 12))'; }
has_dolfinx() {
    runs "$1" 'import mpi4py.MPI, petsc4py.PETSc, dolfinx; assert dolfinx.__version__.startswith(("0.9.", "0.10.", "0.11."))'
}
sysconfig() { "$1" -c "import sysconfig; print(sysconfig.$2)"; }
installation() { "$1" -c 'import os, sys; print(os.path.realpath(sys.base_prefix), sys.version)'; }
fingerprint() { pwd && cat pyproject.toml; }

# Each candidate is run, since a pyenv shim is on PATH even when its version is not selected.
find_python() {
    local candidate first=
    while read -r candidate; do
        [[ $candidate != "$PWD"/.venv/* ]] && is_recent "$candidate" || continue
        if has_dolfinx "$candidate"; then
            echo "$candidate"
            return
        fi
        # Headers and venv are separate packages on some systems, so prefer a Python that has them.
        if [[ -z $first ]] || { ! is_complete "$first" && is_complete "$candidate"; }; then
            first=$candidate
        fi
    done < <(
        type -ap python3 python python3.{12..19} || true
        printf '%s\n' "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/*/bin/python3
    )
    echo "$first"
}

has_venv() { runs "$1" 'import venv, ensurepip'; }
has_headers() { [[ -f $(sysconfig "$1" 'get_path("include")')/Python.h ]]; }
is_complete() { has_venv "$1" && has_headers "$1"; }

# Weak forms are compiled at run time, with the compiler that Python itself would use.
has_compiler() {
    local compiler=${CC:-}
    [[ -n $compiler || -z $1 ]] || compiler=$(sysconfig "$1" 'get_config_var("CC")')
    echo '#include <math.h>' | ${compiler:-cc} -x c -c -o /dev/null - >/dev/null 2>&1
}

venv_is_reusable() {
    is_recent $venv_python && runs $venv_python 'import pip' || return 1
    # The scripts of a copied or moved environment still run the original.
    [[ -L .venv || ! -f $stamp || $(head -n 1 $stamp) == "$PWD" ]] || return 1
    [[ -z ${PYTHON:-} || $(installation "$PYTHON") == "$(installation $venv_python)" ]]
}

find_mpirun() {
    PATH="$(sysconfig "$1" 'get_path("scripts")'):$PATH" type -ap mpirun mpiexec | grep -vF "$PWD/.venv/" | head -n 1
}

# --system-site-packages alone misses a DOLFINx that is itself in a virtual environment.
inherit_packages() {
    "$1" -c '
import os, site, sys
if sys.prefix != sys.base_prefix:
    for folder in site.getsitepackages():
        print(f"import site; site.addsitedir({folder!r})")
    # mpi4py looks for an MPI that pip installed only under the running prefix.
    library = os.path.join(sys.prefix, "lib", "libmpi.so.12")
    if os.path.exists(library):
        print("import os; os.environ.setdefault" + repr(("MPI4PY_LIBMPI", library)))
' >"$(sysconfig $venv_python 'get_path("purelib")')/inherited.pth"
}

if [[ -n ${PYTHON:-} ]] && ! is_recent "$PYTHON"; then
    fail "PYTHON=$PYTHON is not a working Python 3.12 or later. Install one, or leave PYTHON unset to search for one."
fi

if venv_is_reusable; then
    [[ -f $stamp && $(cat $stamp) == "$(fingerprint)" ]] && exit 0
    python=$venv_python
else
    python=${PYTHON:-$(find_python)}
fi

own_dolfinx=false
mpirun=
if [[ -z $python ]]; then
    missing+=("Python 3.12 or later, with venv and headers (pyenv install 3.12, or apt install python3.12-venv
    python3.12-dev). If you have one that is not on PATH, add PYTHON=/path/to/python to the make command.")
else
    version=$(sysconfig "$python" 'get_python_version()')
    has_venv "$python" || missing+=("The venv module of $python (apt install python$version-venv).")
    has_headers "$python" || missing+=("The C headers of $python (apt install python$version-dev).")
    if has_dolfinx "$python"; then
        # The build that an earlier set-up installed follows pyproject.toml; any other is left alone.
        if [[ $python != "$venv_python" ]] || ! compgen -G '.venv/lib/*/site-packages/dolfinx_solver_real-*' >/dev/null; then
            own_dolfinx=true
        fi
    fi
fi
has_compiler "$python" || missing+=("A C compiler (apt install build-essential, or xcode-select --install).")
if $own_dolfinx; then
    if [[ $python != "$venv_python" || ! -x .venv/bin/mpirun ]]; then
        mpirun=$(find_mpirun "$python" || true)
        [[ -n $mpirun ]] || missing+=("The mpirun of the MPI that your DOLFINx was built with, on PATH.")
    fi
elif [[ $(uname -sm) != "Linux x86_64" ]]; then
    missing+=("DOLFINx 0.11, which pip can install only on Linux x86-64. Run make again in an environment that has it
    (conda create -n fem-oed -c conda-forge fenics-dolfinx=0.11 mpich, then conda activate fem-oed).")
fi
if ((${#missing[@]})); then
    fail "fem-oed cannot be set up. Install the following, then run make again:" "${missing[@]/#/  - }"
fi

if [[ $python != "$venv_python" ]]; then
    echo "Creating .venv with $python" >&2
    # Asked first, in case PYTHON names the interpreter of the environment that is about to be cleared.
    base=$("$python" -c 'import sys; print(sys._base_executable)')
    if $own_dolfinx; then
        "$base" -m venv --clear --system-site-packages .venv
        inherit_packages "$python"
    else
        "$base" -m venv --clear .venv
    fi
fi
if [[ -n $mpirun ]]; then
    # Not a link: a launcher looks for its helper programs beside the name it was called by.
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$mpirun" >.venv/bin/mpirun
    chmod +x .venv/bin/mpirun
fi

rm -f $stamp
extras=dolfinx,test
if $own_dolfinx; then extras=test; fi
echo "Installing fem-oed[$extras] into .venv; this can take a few minutes" >&2
# What DOLFINx was built against must stay as it is.
$venv_python -m pip list --format=freeze 2>/dev/null | { $own_dolfinx && grep -iE '^(numpy|cffi)=='; } >.venv/pins || true
$venv_python -m pip install --constraint .venv/pins --quiet --disable-pip-version-check -e ".[$extras]" ||
    fail "pip failed, for the reason above. If it found no dolfinx-solver-real for this system, install DOLFINx 0.11" \
        "(conda-forge has it as fenics-dolfinx), delete .venv, and run make again with PYTHON= set to its Python."
has_dolfinx $venv_python ||
    fail "DOLFINx does not load in .venv. Delete .venv and run make again, or see why with:" \
        "  $venv_python -c 'import mpi4py.MPI, petsc4py.PETSc, dolfinx'"
fingerprint >$stamp
