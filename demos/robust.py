"""A plan that trusts a wrong guess, beside one that allows for it.

    mpirun -n 2 python demos/robust.py

A board on a cold plate is heated in cycles, whose period we choose. It is taken for wood fibre, but
may be anything from a light insulation to a dense board. Both plans are then put to the board that
was guessed, and to two others.
"""

from mpi4py import MPI

import fem_oed

BOARDS = {
    "as guessed": {"c": 4e5, "k": 0.05},
    "lighter": {"c": 1e5, "k": 0.12},
    "denser": {"c": 6e5, "k": 0.3},
}

study = fem_oed.Study(
    duration="24 h",
    parameters={
        "c": {"value": "400 kJ/m^3/K", "range": ["30 kJ/m^3/K", "700 kJ/m^3/K"]},
        "k": {"value": "0.05 W/m/K", "range": ["0.04 W/m/K", "0.35 W/m/K"]},
    },
    variables={"period": {"from": "1 h", "to": "48 h", "count": 12, "spacing": "log"}},
    model={
        "physics": "heat",
        "layers": [{"material": "board", "thickness": "8 cm"}],
        "initial": {"T": "20 degC"},
    },
    materials={"board": {"heat_capacity": "c", "conductivity": "k"}},
    boundaries={"left": {"heat_flux": "20*sin(pi*t/period)^2"}, "right": {"T": "20 degC"}},
    sensors=[{"name": "face", "field": "T", "at": 0, "noise": "0.1 K", "every": "10 min"}],
    designs=[
        {"name": "nominal", "estimate": ["c", "k"], "criterion": "A"},
        {
            "name": "robust",
            "estimate": ["c", "k"],
            "criterion": "A",
            "robust": {"aim": "worst", "samples": 12},
        },
    ],
)
answers = fem_oed.design(study).designs
across = answers["robust"].robust
assert across is not None

lines = []
for name, efficiency in (("nominal", across.nominal_efficiency), ("robust", across.efficiency)):
    hours = answers[name].best.variables["period"] / 3600
    lines.append(
        f"{name} plan: period {hours:.1f} h, efficiency {100 * efficiency.min():.0f} % at worst"
    )

lines.append(f"\n{'error of c and k, in %':26}{'nominal plan':>14}{'robust plan':>14}")
plain = study.replace(designs=study.source["designs"][:1])
for board, truth in BOARDS.items():
    row = f"{board:26}"
    for answer in answers.values():
        std = (
            fem_oed.design(plain.set(**answer.best.variables, **truth))
            .designs["nominal"]
            .best.std_once_fixed
        )
        row += f"{100 * std['c'] / truth['c']:8.2f}{100 * std['k'] / truth['k']:6.2f}"
    lines.append(row)

if MPI.COMM_WORLD.rank == 0:
    print("\n".join(lines))
