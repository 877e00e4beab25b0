"""A simulation in words."""

from fem_oed.workflows import SimulationOutcome


def simulation_statement(result: SimulationOutcome) -> str:
    """Say how much was simulated, and where the readings stop if the solve failed."""
    statement = f"Simulated {len(result.readings)} sensor(s) at {len(result.times):,} times."
    if result.failure:
        end = result.problem.when(result.times[-1])
        statement += f" The readings stop at {end}, and their accuracy was not checked."
    return statement
