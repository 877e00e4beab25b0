"""The two numerical schemes, as values that the rest of the solver asks for their properties.

Most problems have smooth fields, and take `HIGH_ORDER`: elements of a high degree, BDF up to order
five, and a mesh that is refined where an error indicator is large.

Liquid water moves in sharp fronts, at which polynomials of a high degree overshoot. A problem in
which water may reach saturation takes `LOW_ORDER`: linear elements with a lumped mass matrix, BDF
of order two, a damped Newton method, and uniform refinement.
"""

from dataclasses import dataclass

from fem_oed.problem import PdeProblem


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """What differs between the schemes. Compare two with `==`, since copies travel between ranks.

    Work is in the unit of `adaptivity.Refiner.work`, which is about 1e-7 s. Errors are relative, in
    the measure of `model.tolerance`.

    Attributes:
        passes_saturation: Whether the equations have the terms for liquid water and condensate, so
            that a solve goes on where RH reaches one.
        degree: The polynomial degree of the elements on a layered wall.
        lumped_mass: Whether integrals are taken at the vertices of linear cells, in any dimension.
            The fields then do not overshoot at a front.
        damped_newton: Whether Newton's method limits its prediction and its updates of RH.
        max_bdf_order: The highest order of the time steps.
        interpolation_points: How many steps the polynomial passes through that gives a reading
            between steps.
        controls_water_content: Whether a step's error is measured in the stored water, in place of
            RH and the tangents. Near saturation RH says little about the water.
        predicts_sizes: Whether one long trial step after each restart predicts how far the fields
            will move. A step's error is measured against that.
        uniform_refinement: Whether each refinement halves every cell. Otherwise it follows the
            error indicator.
        cells_per_layer: A rough count, which sizes the batches before a wall is meshed.
        clears_vanishing_tangents: Whether a faint sensitivity that keeps shrinking under refinement
            is taken to be discretisation error, and set to zero.
        max_useful_error: The estimated error from which a solve counts as a failure.
        near_miss: An estimated error of so many tolerances is accepted where the tangents jump,
            since each halving of it then costs four times the work or more.
        min_work_for_near_miss: After a solve that cost no more than this, the next is cheap enough
            that a near miss is not accepted.
        work_to_improve: The most work that one solve may cost once there is a useful result. None
            allows as much as to get a first result.
    """

    passes_saturation: bool

    degree: int
    lumped_mass: bool
    damped_newton: bool

    max_bdf_order: int
    interpolation_points: int
    controls_water_content: bool
    predicts_sizes: bool

    uniform_refinement: bool
    cells_per_layer: int
    clears_vanishing_tangents: bool
    max_useful_error: float
    near_miss: float
    min_work_for_near_miss: float
    work_to_improve: float | None


HIGH_ORDER = Scheme(
    passes_saturation=False,
    degree=4,
    lumped_mass=False,
    damped_newton=False,
    max_bdf_order=5,
    interpolation_points=6,  # as in the polynomial of BDF's highest order
    controls_water_content=False,
    predicts_sizes=True,
    uniform_refinement=False,
    cells_per_layer=4,
    clears_vanishing_tangents=False,
    max_useful_error=0.2,
    near_miss=5,
    min_work_for_near_miss=0,
    work_to_improve=None,
)

LOW_ORDER = Scheme(
    passes_saturation=True,
    degree=1,
    lumped_mass=True,
    damped_newton=True,
    max_bdf_order=2,
    interpolation_points=3,
    controls_water_content=True,
    predicts_sizes=False,
    uniform_refinement=True,  # a front may pass anywhere
    cells_per_layer=100,
    clears_vanishing_tangents=True,
    # A sensitivity is a spike while a front passes the sensor, and a slight shift spoils it.
    max_useful_error=0.5,
    near_miss=10,
    min_work_for_near_miss=1.5e6,  # about a seventh of a second
    work_to_improve=3e7,
)


def scheme_of(problem: PdeProblem) -> Scheme:
    """Return the scheme that solves a problem. `problem.wetted()` always takes the low order."""
    return LOW_ORDER if problem.is_wet else HIGH_ORDER
