"""What a free programme gains over a grid of plans, and what it costs."""

from measure import BUNDLED, timed

import fem_oed

chamber = fem_oed.load(BUNDLED / "humidity_steps.toml")
free_chamber = chamber.replace(variables={"air": {"from": "10 %", "to": "85 %", "every": "1 d"}})
PAIRS = {
    "board": (fem_oed.load(BUNDLED / "board.toml"), fem_oed.load(BUNDLED / "free_board.toml")),
    "humidity_steps": (chamber, free_chamber.change("boundaries.left.RH_air", "air")),
}

for name, (grid, free) in PAIRS.items():
    fem_oed.check(free)  # compiles the forms
    (then, on_grid), (now, found) = timed(lambda s=grid: fem_oed.design(s), 2), timed(lambda s=free: fem_oed.design(s))
    old, new = (next(iter(result.designs.values())).best.criterion for result in (on_grid, found))
    print(
        f"{name}: a criterion of {new:.4g}, {new / old:.2f} times the grid's, for {found.solves / on_grid.solves:.0f} "
        f"times its solves and {now / then:.0f} times its time ({now:.0f} s)"
    )
