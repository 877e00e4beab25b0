"""Local searches that improve on the best plans of a sweep.

Two things are searched, and both by the one optimiser in local_nlp.py:

    continuous.py   `refine = true`: the variables within their span, and sensors along their lines
    programme.py    a free programme: one input level for each interval

    starts.py            picks good plans that are unlike each other, for either
    multistart.py        leads the search for programmes from several starts
    initial_profiles.py  the constants, steps and square waves that it starts from
    input_profile.py     a programme as a point in the unit cube, with its loss and its margins
    integer_levels.py    rounding and neighbourhood search, for equipment with a few fixed levels
"""

from fem_oed.doe.search.continuous import optimisation_starts, optimise_plan
from fem_oed.doe.search.initial_profiles import free_programmes, with_simple_programmes
from fem_oed.doe.search.multistart import (
    programme_starts,
    search_summary,
    with_all_switches,
    with_searched_programmes,
)

__all__ = [
    "free_programmes",
    "optimisation_starts",
    "optimise_plan",
    "programme_starts",
    "search_summary",
    "with_all_switches",
    "with_searched_programmes",
    "with_simple_programmes",
]
