"""The names of a sensor's candidates, such as "probe[3]", as users and stored results have them."""

import re


def candidate_name(sensor: str, index: int) -> str:
    """Return the name of one candidate on a sensor's line or in its region."""
    return f"{sensor}[{index}]"


def is_candidate_of(name: str, sensor: str) -> bool:
    """Tell whether a name that was read from a stored result is that of a sensor's candidate."""
    return name.rpartition("[")[0] == sensor


def without_index(name: str) -> str:
    """Return "probe" for a candidate's name such as "probe[3]", and any other name as it is."""
    return re.sub(r"(?<=.)\[\d+\]$", "", name)
