#!/bin/sh
# Run the named demos, or all of them, under mpirun:  [RANKS=2] sh docker/demos.sh [air_flow.py ...]
set -eu

# Open MPI refuses root, which a container's user usually is.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

demos=$(dirname "$0")/../demos
[ $# -gt 0 ] || set -- "$demos"/*.py
for demo; do
    name=$(basename "$demo")
    echo "== $name"
    mpirun -n "${RANKS:-2}" python3 "$demos/$name"
done
