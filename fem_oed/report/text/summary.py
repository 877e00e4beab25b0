"""The summary of any result: which passages it has, and their text for a terminal."""

from fem_oed.doe import DesignOutcome
from fem_oed.estimation import FitOutcome
from fem_oed.report.text.check import check_passages
from fem_oed.report.text.design import design_passage
from fem_oed.report.text.detail import mesh_statements
from fem_oed.report.text.fit import fit_passages
from fem_oed.report.text.mesh_error import mesh_error_lines, mesh_error_passages
from fem_oed.report.text.section import Passage, as_text
from fem_oed.report.text.simulate import simulation_statement
from fem_oed.report.text.verify import verify_passage
from fem_oed.workflows import CheckOutcome, SimulationOutcome, VerifyOutcome


def summary(result: DesignOutcome | FitOutcome | CheckOutcome | SimulationOutcome) -> str:
    """Return what the terminal prints of a result: its passages, and then its warnings."""
    warnings = [f"Warning: {warning}" for warning in result.warnings]
    if isinstance(result, SimulationOutcome):
        outputs = "the readings and their sensitivities" if result.sensitivities else "the readings"
        in_space = mesh_error_lines(result.spatial_estimate, outputs)
        return "\n".join(
            [simulation_statement(result), *mesh_statements([result.problem]), *in_space, *warnings]
        )
    paragraphs = [as_text(passage) for passage in passages(result)]
    if warnings:
        paragraphs.append("\n".join(warnings))
    return "\n\n".join(paragraphs)


def passages(result: DesignOutcome | FitOutcome | CheckOutcome) -> list[Passage]:
    """Return all that a result has to say, apart from its warnings."""
    if isinstance(result, FitOutcome):
        return fit_passages(result) + mesh_error_passages(result)
    if isinstance(result, CheckOutcome):
        return check_passages(result)
    design_passages = []
    for design in result.designs.values():
        design_passages.append(design_passage(result, design))
        if isinstance(result, VerifyOutcome):
            design_passages.append(verify_passage(result, design))
    return design_passages + mesh_error_passages(result)
