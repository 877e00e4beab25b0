"""Redo the paper by Berger, Dutykh and Mendes.

Its title is "On the optimal experimental design for heat and moisture parameter estimation".

    mpirun -n 2 python demos/paper.py [--quick] [--out DIR]

Tables are printed and saved as CSV, and figures are saved as PNG. A stopped run carries on when
the same command is given again. docs/paper.md discusses the results.
"""

import argparse
from pathlib import Path

from paper_parts import coupled, halton, heat, verification
from paper_parts.common import Run

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument(
    "--quick", action="store_true", help="a part of each grid, and fewer samples and fits"
)
parser.add_argument(
    "--out", type=Path, default=Path("out/paper"), metavar="DIR", help="default: %(default)s"
)
arguments = parser.parse_args()

run = Run(arguments.out, arguments.quick)
for part in (heat, halton, coupled, verification):
    part.redo(run)
run.say(f"The tables and figures are in {run.folder}")
