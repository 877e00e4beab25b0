"""A DELPHIN material file (.m6), as the entries of a bundled material.

No specification could be had. This follows the files themselves, and how OpenHAM reads them.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_oed.errors import InputError
from fem_oed.io.encoding import decode, read_bytes

_SCALARS = {
    "RHO": "kg/m3",
    "CE": "J/kgK",
    "THETA_EFF": "m3/m3",
    "THETA_80": "m3/m3",
    "LAMBDA": "W/mK",
    "MEW": "-",
}
_SCALARS |= {"AW": "kg/m2s05"}
_FUNCTIONS = ("Theta_l(pC)", "pC(Theta_l)", "lgKl(Theta_l)", "lgKv(Theta_l)", "lambda(Theta_l)")
_WATER_DENSITY = 1000.0
_WATER_CONDUCTIVITY = 0.56  # W/m/K
_SUCTIONS = np.linspace(
    1.0, 9.2, 411
)  # as pC, the logarithm in Pa: all that the laws are evaluated at
_DRIEST = 1e-9  # of saturation

# A file's tables have hundreds of points. They are thinned to these errors, or to so many points.
_CONTENT_ERROR, _LOGARITHM_ERROR, _CONDUCTIVITY_ERROR = 0.003, 0.02, 0.002
_MOST_POINTS = 24

type _Curve = tuple[np.ndarray, np.ndarray]


def read_m6(path: Path) -> dict[str, Any]:
    """Its figures, and its laws in terms of them."""
    scalars, curves, flags = _parse(decode(read_bytes(path, megabytes=10))[0])
    keys = {"density": "RHO", "specific_heat": "CE", "mu": "MEW", "absorption_coefficient": "AW"}
    material: dict[str, Any] = {
        key: scalars[name] for key, name in keys.items() if scalars.get(name)
    }
    material["where"] = {"pC": "log(-1.354e8*log(RH))/log(10)"}
    if "lambda(Theta_l)" in curves:
        material["conductivity"] = _smooth(
            f"w/{_WATER_DENSITY}", curves["lambda(Theta_l)"], _CONDUCTIVITY_ERROR
        )
    elif "LAMBDA" in scalars:
        material["conductivity"] = f"{scalars['LAMBDA']} + {_WATER_CONDUCTIVITY / _WATER_DENSITY}*w"
    if "pC(Theta_l)" in curves:
        contents, suctions = curves["pC(Theta_l)"]
        curves.setdefault("Theta_l(pC)", (suctions[::-1], contents[::-1]))
    if "Theta_l(pC)" in curves:
        material |= _moisture_laws(scalars, curves)
    elif scalars.get("THETA_80") and scalars.get("THETA_EFF"):
        material |= {
            "w80": _WATER_DENSITY * scalars["THETA_80"],
            "w_free": _WATER_DENSITY * scalars["THETA_EFF"],
        }
    if "WATER_TIGHT" in flags:
        material = {
            key: law
            for key, law in material.items()
            if key not in ("liquid_conductivity", "absorption_coefficient")
        }
    return material | ({"vapour_permeability": 1e-20} if "VAPOR_TIGHT" in flags else {})


def _moisture_laws(scalars: Mapping[str, float], curves: Mapping[str, _Curve]) -> dict[str, Any]:
    contents = np.interp(_SUCTIONS, *curves["Theta_l(pC)"])
    if (np.diff(contents) > 0).any() or not contents[0] > contents[-1] >= 0:
        raise InputError("its Theta_l(pC) does not fall as the suction rises")
    shares = np.log(np.maximum(contents / contents[0], _DRIEST))
    laws: dict[str, Any] = {"w_free": _WATER_DENSITY * contents[0]}
    laws["moisture_content"] = f"w_free*exp({_smooth('pC', (_SUCTIONS, shares), _CONTENT_ERROR)})"
    if "lgKl(Theta_l)" in curves:
        logarithms = np.interp(contents, *curves["lgKl(Theta_l)"])
        laws["liquid_conductivity"] = (
            f"10^{_smooth('pC', (_SUCTIONS, logarithms), _LOGARITHM_ERROR)}"
        )
    if "lgKv(Theta_l)" in curves:
        logarithms, scaled = (
            np.interp(contents, *curves["lgKv(Theta_l)"]),
            f"{scalars.get('MEW')}/mu*" * bool(scalars.get("MEW")),
        )
        laws["vapour_permeability"] = (
            f"{scaled}10^{_smooth('pC', (_SUCTIONS, logarithms), _LOGARITHM_ERROR)}"
        )
    elif scalars.get("MEW"):
        laws["vapour_permeability"] = "26.1e-6/(mu*461.9*T)*(1.000001 - w/w_free)"
    return laws


def _smooth(argument: str, curve: _Curve, error: float) -> str:
    """An expression through as few of the points as keep it within an error of the rest."""
    from scipy.interpolate import PchipInterpolator

    (x, y), kept = curve, [0, len(curve[0]) - 1]
    while (
        len(kept) < _MOST_POINTS
        and (misses := np.abs(PchipInterpolator(x[kept], y[kept])(x) - y)).max() > error
    ):
        kept = sorted([*kept, int(misses.argmax())])
    return f"smooth({argument}, {', '.join(f'{x[i]:.7g}, {y[i]:.7g}' for i in kept)})"


def _parse(text: str) -> tuple[dict[str, float], dict[str, _Curve], list[str]]:
    if not text.lstrip().startswith("D6MARLZ!"):
        raise InputError('is not a DELPHIN 6 material: it does not begin with "D6MARLZ!"')
    lines = iter(
        [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    )
    scalars, curves, flags = {}, {}, []
    for number, line in lines:
        key, _, value = (part.strip() for part in line.partition("="))
        try:
            if key in _SCALARS:
                figure, *unit = value.split()
                if unit and unit != [_SCALARS[key]] and key != "MEW":
                    raise InputError(
                        f'line {number}: {key} is in "{" ".join(unit)}", and must be in {_SCALARS[key]}'
                    )
                scalars[key] = float(figure)
            elif key == "FUNCTION":
                name = re.sub(r"_(de|ad)$", "", value)
                if name not in _FUNCTIONS:
                    raise InputError(
                        f"line {number}: the function {value} is not supported; delete it, and give that law"
                    )
                x, y = np.array([next(lines)[1].split() for _ in range(2)], dtype=float)
                if len(x) < 2 or not np.isfinite([x, y]).all() or (np.diff(x) < 0).any():
                    raise ValueError
                if name not in curves or not value.endswith("_ad"):
                    curves[name] = x, y
            elif key == "FLAGS":
                flags = value.split()
        except InputError:
            raise
        except (ValueError, StopIteration):
            wanted = (
                "two rows of numbers, of one length, the first rising"
                if key == "FUNCTION"
                else "a number"
            )
            raise InputError(f"line {number}: {key} needs {wanted}") from None
    return scalars, curves, flags
