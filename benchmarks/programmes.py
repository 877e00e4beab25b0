"""What a free programme gains over a grid of plans, and what it costs."""

from measure import BUNDLED, timed

import fem_oed

board, chamber = (fem_oed.load(BUNDLED / f"{name}.toml") for name in ("board", "humidity_steps"))


def free_humidity(low: str, high: str, every: str) -> fem_oed.Study:
    programme = {"from": low, "to": high, "every": every}
    return chamber.replace(variables={"air": programme}).change("boundaries.left.RH_air", "air")


PAIRS = {
    "board": (board, fem_oed.load(BUNDLED / "free_board.toml")),
    "humidity, 10 to 85 % daily": (chamber, free_humidity("10 %", "85 %", "1 d")),
    "humidity, 10 to 85 % every 6 h": (chamber, free_humidity("10 %", "85 %", "6 h")),
    "humidity, 5 to 95 % daily": (chamber, free_humidity("5 %", "95 %", "1 d")),
}

for name, (grid, free) in PAIRS.items():
    fem_oed.check(free)  # compiles the forms
    (then, on_grid), (now, found) = (
        timed(lambda s=grid: fem_oed.design(s), 2),
        timed(lambda s=free: fem_oed.design(s)),
    )
    old, new = (next(iter(result.designs.values())).best.criterion for result in (on_grid, found))
    print(
        f"{name}: a criterion of {new:.4g}, {new / old:.2f} times the grid's, for {found.solves / on_grid.solves:.0f} "
        f"times its solves and {now / then:.0f} times its time ({now:.0f} s)"
    )
