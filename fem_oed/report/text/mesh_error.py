"""The error in space on a mesh, in words."""

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.model import SpatialError
from fem_oed.report.text.detail import mesh_statements
from fem_oed.report.text.section import Passage


def mesh_error_lines(estimate: SpatialError | None, what: str) -> list[str]:
    """State the error in space of some outputs, if the model has one. A warning gives the rest."""
    if estimate is None:
        return []
    if estimate.error is None:
        return [f"Error of {what} in space: unknown."]
    return [f"Error of {what} in space, by a finer solve: {estimate.error:.1e}."]


def mesh_error_passages(result: DesignOutcome | FitOutcome) -> list[Passage]:
    """Return a passage on the error in space of a design or a fit, if it is on a mesh."""
    if isinstance(result, DesignOutcome):
        lines = mesh_statements([result.problem])
        lines += mesh_error_lines(result.spatial_estimate, "the best plan's Fisher matrix")
    else:
        lines = mesh_statements(result.problems)
        lines += mesh_error_lines(result.spatial_estimate, "the model's readings")
        if shifts := result.spatial_shifts:
            name = max(shifts, key=lambda name: shifts[name])
            lines.append(
                f"That may move the estimates by up to {shifts[name]:.2f} standard "
                f"deviations ({name})."
            )
    return [Passage("Mesh", lines)] if lines else []
