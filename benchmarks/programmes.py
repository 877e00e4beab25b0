"""What a free programme gains over a grid of plans, and what it costs.

python benchmarks/programmes.py
"""

from functools import partial

from measure import best_plan, bundled, timed

import fem_oed


def free_humidity(low: str, high: str, every: str) -> fem_oed.Study:
    """Return the study of the climatic chamber, with a free programme of humidities."""
    programme = {"from": low, "to": high, "every": every}
    chamber = bundled("humidity_steps").replace(variables={"air": programme})
    return chamber.change("boundaries.left.RH_air", "air")


def compare(title: str, on_a_grid: fem_oed.Study, free: fem_oed.Study) -> None:
    fem_oed.check(free)  # compiles the forms
    grid_seconds, grid_result = timed(partial(fem_oed.design, on_a_grid), repeats=2)
    seconds, result = timed(partial(fem_oed.design, free))
    criterion = best_plan(result).criterion
    print(
        f"{title}: a criterion of {criterion:.4g}, "
        f"{criterion / best_plan(grid_result).criterion:.2f} times the grid's, "
        f"for {result.solves / grid_result.solves:.0f} times its solves "
        f"and {seconds / grid_seconds:.0f} times its time ({seconds:.0f} s)",
        flush=True,
    )


def main() -> None:
    compare("board", bundled("board"), bundled("free_board"))
    chamber = bundled("humidity_steps")
    compare("humidity, 10 to 85 % daily", chamber, free_humidity("10 %", "85 %", "1 d"))
    compare("humidity, 10 to 85 % every 6 h", chamber, free_humidity("10 %", "85 %", "6 h"))
    compare("humidity, 5 to 95 % daily", chamber, free_humidity("5 %", "95 %", "1 d"))


if __name__ == "__main__":
    main()
