"""Read a DELPHIN material file (.m6) into the entries that a bundled material has.

No specification could be had. This follows the files themselves, and how OpenHAM reads them. In a
file, Theta_l is the volume fraction of liquid water, pC is log10 of the suction in Pa, and "lg"
marks log10 of a transport coefficient in s.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.encoding import decode, read_bytes

_MAX_MEGABYTES = 10
_SIGNATURE = "D6MARLZ!"

# The unit in which each scalar must be given. That of the dimensionless MEW is not checked.
_SCALAR_UNITS = {
    "RHO": "kg/m3",
    "CE": "J/kgK",
    "THETA_EFF": "m3/m3",
    "THETA_80": "m3/m3",
    "LAMBDA": "W/mK",
    "AW": "kg/m2s05",
    "MEW": None,
}
_SCALAR_OF_ENTRY = {
    "density": "RHO",
    "specific_heat": "CE",
    "mu": "MEW",
    "absorption_coefficient": "AW",
}
_RETENTION = "Theta_l(pC)"
_INVERSE_RETENTION = "pC(Theta_l)"
_LIQUID_CONDUCTIVITY = "lgKl(Theta_l)"
_VAPOUR_PERMEABILITY = "lgKv(Theta_l)"
_CONDUCTIVITY = "lambda(Theta_l)"
_FUNCTIONS = (
    _RETENTION,
    _INVERSE_RETENTION,
    _LIQUID_CONDUCTIVITY,
    _VAPOUR_PERMEABILITY,
    _CONDUCTIVITY,
)

_WATER_DENSITY = 1000.0  # kg/m³
_WATER_CONDUCTIVITY = 0.56  # W/m/K
_TIGHT_PERMEABILITY = 1e-20  # s; as good as none, but positive
_KELVIN_EQUATION = "log(-1.354e8*log(RH))/log(10)"  # pC at 20 °C
# Diffusion in still air over mu, through the pores that water leaves free.
_PERMEABILITY_FROM_MU = "26.1e-6/(mu*461.9*T)*(1.000001 - w/w_free)"
_PC_GRID = np.linspace(1.0, 9.2, 411)  # all the suctions that the laws are evaluated at
_LOWEST_SATURATION = 1e-9  # which keeps its logarithm finite

# A file's tables have hundreds of points. They are thinned to these errors, or to so many points.
_LOG_SATURATION_ERROR = 0.003
_LOG10_TRANSPORT_ERROR = 0.02
_CONDUCTIVITY_ERROR = 0.002  # W/m/K
_MAX_POINTS = 24

type _Curve = tuple[np.ndarray, np.ndarray]
type _Lines = Iterator[tuple[int, str]]


@dataclass
class _MaterialFile:
    """What a file states, under its own names."""

    scalars: dict[str, float] = field(default_factory=dict)
    curves: dict[str, _Curve] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)


def read_m6(path: Path) -> dict[str, Any]:
    """Read a DELPHIN 6 material.

    Args:
        path: The file.

    Returns:
        The entries of a material as a study would write them: numbers in SI, and laws as
        expressions. What the file does not give is left out.

    Raises:
        InputError: The file is no such material, or it has a unit or a function that is not
            supported.
    """
    text, _ = decode(read_bytes(path, _MAX_MEGABYTES))
    file = _parse(text)
    material: dict[str, Any] = {}
    for entry, name in _SCALAR_OF_ENTRY.items():
        if file.scalars.get(name):
            material[entry] = file.scalars[name]
    material["where"] = {"pC": _KELVIN_EQUATION}
    material |= _conductivity(file)
    material |= _moisture_entries(file)
    if "WATER_TIGHT" in file.flags:
        material.pop("liquid_conductivity", None)
        material.pop("absorption_coefficient", None)
    if "VAPOR_TIGHT" in file.flags:
        material["vapour_permeability"] = _TIGHT_PERMEABILITY
    return material


def _conductivity(file: _MaterialFile) -> dict[str, Any]:
    if _CONDUCTIVITY in file.curves:
        law = _spline(f"w/{_WATER_DENSITY}", file.curves[_CONDUCTIVITY], _CONDUCTIVITY_ERROR)
    elif "LAMBDA" in file.scalars:
        law = f"{file.scalars['LAMBDA']} + {_WATER_CONDUCTIVITY / _WATER_DENSITY}*w"
    else:
        return {}
    return {"conductivity": law}


def _moisture_entries(file: _MaterialFile) -> dict[str, Any]:
    """Return the laws of moisture from the retention curve, or else two of its points."""
    if _RETENTION in file.curves:
        return _moisture_laws(file, file.curves[_RETENTION])
    if _INVERSE_RETENTION in file.curves:
        contents, suctions = file.curves[_INVERSE_RETENTION]
        return _moisture_laws(file, (suctions[::-1], contents[::-1]))
    if file.scalars.get("THETA_80") and file.scalars.get("THETA_EFF"):
        return {
            "w80": _WATER_DENSITY * file.scalars["THETA_80"],
            "w_free": _WATER_DENSITY * file.scalars["THETA_EFF"],
        }
    return {}


def _moisture_laws(file: _MaterialFile, retention: _Curve) -> dict[str, Any]:
    """Return the isotherm and the transport coefficients, all as functions of pC."""
    contents = np.interp(_PC_GRID, *retention)
    if (np.diff(contents) > 0).any() or not contents[0] > contents[-1] >= 0:
        raise InputError(f"its {_RETENTION} does not fall as the suction rises")
    log_saturation = np.log(np.maximum(contents / contents[0], _LOWEST_SATURATION))
    isotherm = _spline("pC", (_PC_GRID, log_saturation), _LOG_SATURATION_ERROR)
    laws: dict[str, Any] = {
        "w_free": _WATER_DENSITY * contents[0],
        "moisture_content": f"w_free*exp({isotherm})",
    }

    def transport_law(name: str) -> str:
        logarithms = np.interp(contents, *file.curves[name])
        return f"10^{_spline('pC', (_PC_GRID, logarithms), _LOG10_TRANSPORT_ERROR)}"

    if _LIQUID_CONDUCTIVITY in file.curves:
        laws["liquid_conductivity"] = transport_law(_LIQUID_CONDUCTIVITY)
    file_mu = file.scalars.get("MEW")
    if _VAPOUR_PERMEABILITY in file.curves:
        # The factor is one, until a study gives mu another value or estimates it.
        factor = f"{file_mu}/mu*" if file_mu else ""
        laws["vapour_permeability"] = factor + transport_law(_VAPOUR_PERMEABILITY)
    elif file_mu:
        laws["vapour_permeability"] = _PERMEABILITY_FROM_MU
    return laws


def _spline(argument: str, curve: _Curve, tolerance: float) -> str:
    """Write a curve as a `smooth` expression through a few of its points.

    The points are chosen greedily. Starting from the two ends, the one that the monotone cubic
    interpolant (PCHIP) misses most is added, until none is missed by more than the tolerance.
    """
    from scipy.interpolate import PchipInterpolator

    x, y = curve
    kept = [0, len(x) - 1]
    while len(kept) < _MAX_POINTS:
        errors = np.abs(PchipInterpolator(x[kept], y[kept])(x) - y)
        if not errors.max() > tolerance:
            break
        kept = sorted([*kept, int(errors.argmax())])
    points = ", ".join(f"{x[i]:.7g}, {y[i]:.7g}" for i in kept)
    return f"smooth({argument}, {points})"


def _parse(text: str) -> _MaterialFile:
    if not text.lstrip().startswith(_SIGNATURE):
        raise InputError(f'is not a DELPHIN 6 material: it does not begin with "{_SIGNATURE}"')
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    file = _MaterialFile()
    for number, line in lines:
        key, _, value = (part.strip() for part in line.partition("="))
        if key in _SCALAR_UNITS:
            file.scalars[key] = _parse_scalar(key, value, number)
        elif key == "FLAGS":
            file.flags = value.split()
        elif key == "FUNCTION":
            name = re.sub(r"_(de|ad)$", "", value)
            if name not in _FUNCTIONS:
                raise InputError(
                    f"line {number}: the function {value} is not supported; "
                    "delete it, and give that law"
                )
            curve = _parse_curve(lines, number)
            # The adsorption branch is used only if the file has no other.
            if name not in file.curves or not value.endswith("_ad"):
                file.curves[name] = curve
    return file


def _parse_scalar(key: str, value: str, line: int) -> float:
    """Parse a number, which its unit may follow."""
    words = value.split()
    unit = " ".join(words[1:])
    required_unit = _SCALAR_UNITS[key]
    if unit and required_unit and unit != required_unit:
        raise InputError(f'line {line}: {key} is in "{unit}", and must be in {required_unit}')
    try:
        return float(words[0])
    except (ValueError, IndexError):
        raise InputError(f"line {line}: {key} needs a number") from None


def _parse_curve(lines: _Lines, function_line: int) -> _Curve:
    """Take the next two lines, which hold a function's arguments and its values."""
    error = InputError(
        f"line {function_line}: FUNCTION needs two rows of numbers, of one length, the first rising"
    )
    try:
        _, arguments = next(lines)
        _, values = next(lines)
        x, y = np.array([arguments.split(), values.split()], dtype=float)
    except (ValueError, StopIteration):
        raise error from None
    if len(x) < 2 or not np.isfinite([x, y]).all() or (np.diff(x) < 0).any():
        raise error
    return x, y
