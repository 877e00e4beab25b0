"""Record what `design`, `fit` and `verify` give for the bundled studies.

    python tests/recorded/record.py                  # every case
    python tests/recorded/record.py design/board     # some of them

Each case is written to its own JSON file beside this script, in SI and to six digits, so that
`git diff` shows what has changed. test_recorded.py holds the code to those files. They say what
the code gave, not what is true: record anew only for a change that is meant, and say why.

The script uses public names alone. With another version first on PYTHONPATH, it records that
version, with that version's bundled studies.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import fem_oed

HERE = Path(__file__).parent
BUNDLED = Path(fem_oed.__file__).parent / "studies"
DIGITS = 6
LINE_WIDTH = 100
SEED = 1
GUESS_OVER_TRUTH = 1.3


def load(name, changes=None):
    """Return a bundled study, with some of its keys changed."""
    study = fem_oed.load(BUNDLED / f"{name}.toml")
    for key, value in (changes or {}).items():
        study = study.change(key, value)
    return study


def result_json(result):
    """Return the contents of a result's result.json."""
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder, report=False)
        return json.loads(Path(folder, "result.json").read_text(encoding="utf-8"))


def pick(entries, *keys):
    return {key: entries[key] for key in keys}


def design_summary(design):
    """Return the recorded part of one of result.json's designs."""
    best = design["best"]
    summary = pick(design, "rank", "fix", "trade_offs", "plans")
    summary |= pick(best, "criterion", "std", "std_once_fixed")
    summary["experiments"] = [
        pick(experiment, "variables", "sensors", "positions", "window", "ranges")
        for experiment in best["experiments"]
    ]
    if not design["fix"]:
        del summary["std_once_fixed"]
    if design["gain"]:
        summary["gain"] = [entry["criterion"] for entry in design["gain"]]
    if design["target"]:
        summary["target"] = pick(design["target"], "duration", "reached")
    if design["robust"]:
        summary["robust"] = pick(design["robust"], "efficiency", "nominal_efficiency")
    summary["is_local_search"] = best["refined"] or design["search"] is not None
    return summary


def design(name, changes=None):
    """Return the record of `design` on a bundled study."""
    study = load(name, changes)
    stored = result_json(fem_oed.design(study))
    return {
        "tolerance": study.source["model"].get("tolerance", 1e-3),
        "designs": {each["name"]: design_summary(each) for each in stored["designs"]},
        **pick(stored, "unanswered", "warnings"),
    }


def with_simulated_data(study):
    """Return the study with seeded noisy readings in the place of its last data file."""
    *inputs, measured = study.source["data"]
    readings = fem_oed.simulate(study, noise=True, seed=SEED).to_frame()
    return study.replace(data=[*inputs, {"table": readings, "columns": measured["columns"]}])


def fit(name, plan, changes=None, **options):
    """Return the record of `fit` on simulated readings, from a wrong guess."""
    study = with_simulated_data(load(name, changes).set(**plan))
    guess = {
        parameter: GUESS_OVER_TRUTH * study.parameters[parameter].value
        for parameter in study.fit.estimate
        if study.parameters[parameter].sigma is None
    }
    stored = result_json(fem_oed.fit(study.set(**guess), **options))
    verdict = pick(stored["verdict"], "kind", "chi_square", "readings", "noisy", "systematic")
    verdict["causes"] = [cause["kind"] for cause in stored["verdict"]["causes"]]
    return {
        "estimates": stored["estimates"]
        | stored["quantities"]
        | stored["sensor_estimates"]
        | stored.get("predicted_flows", {}),
        "verdict": verdict,
        "noise": {sensor: noise["size"] for sensor, noise in stored["noise"].items()},
        "held_out": {sensor: each["rms"] for sensor, each in stored["held_out"].items()},
        **pick(stored, "trade_offs", "warnings"),
    }


def verify(name, plan, changes=None, **options):
    """Return the record of a small seeded `verify`."""
    study = load(name, changes).set(**plan)
    stored = result_json(fem_oed.verify(study, runs=20, seed=SEED, **options))
    (design,) = stored["designs"]
    figures = ("runs", "failed", "predicted", "rmse", "coverage")
    return {
        "trials": [pick(trial, *figures) for trial in (design, *design["over"])],
        "warnings": stored["warnings"],
    }


# The bundled studies leave some options of a design unused. Variants of the board take them up,
# on a small grid of plans.
SMALL_GRID = {"variables.power": ["40 W/m^2", "60 W/m^2"], "variables.period.count": 6}
UNCERTAIN_SENSORS = {
    "sensors[0].position_error": "1 mm",
    "sensors[0].offset": "0.1 K",
    "sensors[0].correlation_time": "1 h",
}
BOARD_VARIANTS = {
    "a_criterion": {"designs[0].criterion": "A", "designs[0].spacing": "4 cm"},
    "e_criterion": {"designs[0].criterion": "E", "designs[0].installed": ["thermocouple[9]"]},
    "refined": {"designs[0].refine": True},
    "robust": {
        "parameters.k0": {"value": 0.118, "range": [0.08, 0.2]},
        "parameters.c": {"value": 3.92e5, "range": [2e5, 8e5]},
        "designs[0].robust": {"aim": "worst", "samples": 6},
    },
    "target": {"designs[0].target": {"k1": "3 %"}},
    "two_experiments": {"designs[0].experiments": 2},
    "uncertain_sensors": UNCERTAIN_SENSORS,
    "window": {"designs[0].window": "6 h"},
}
BOARD_PLAN = {"power": 60, "period": 70646}
FOUR_LEVELS = {"variables.power.every": "6 h"}
ON_OR_OFF = {"variables.power": {"levels": ["0 W/m^2", "45 W/m^2"], "every": "4 h"}}

CASES = {
    **{f"design/{path.stem}": partial(design, path.stem) for path in BUNDLED.glob("*.toml")},
    **{
        f"design/board_{variant}": partial(design, "board", SMALL_GRID | changes)
        for variant, changes in BOARD_VARIANTS.items()
    },
    "design/free_board_four_levels": partial(design, "free_board", FOUR_LEVELS),
    "design/free_board_on_or_off": partial(design, "free_board", ON_OR_OFF),
    "fit/board": partial(fit, "board", BOARD_PLAN),
    "fit/board_held_out": partial(
        fit, "board", BOARD_PLAN, {"fit.until": "18 h", "fit.residuals": "white"}, starts=3
    ),
    "fit/board_uncertain_sensors": partial(fit, "board", BOARD_PLAN, UNCERTAIN_SENSORS),
    "fit/cup": partial(fit, "cup", {"thickness": "40 mm"}),
    "fit/flash": partial(fit, "flash", {"thickness": "1 mm"}),
    "fit/hot_disk": partial(fit, "hot_disk", {"power": "20 mW"}),
    "fit/hot_wire_profiled": partial(fit, "hot_wire", {"power": 10}, profile=True),
    "fit/moisture_buffer": partial(fit, "moisture_buffer", {"thickness": "20 mm"}),
    "fit/u_value": partial(fit, "u_value", {}),
    "verify/board": partial(verify, "board", BOARD_PLAN),
    "verify/board_uncertain_sensors": partial(verify, "board", BOARD_PLAN, UNCERTAIN_SENSORS),
    "verify/hot_wire_over_power": partial(verify, "hot_wire", {}, over="power"),
}


def rounded(value):
    """Return a JSON value with every float rounded to DIGITS significant digits."""
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.{DIGITS}}"))


def as_json(value, indent="", key_width=0):
    """Return a value as JSON text, on one line if it fits and otherwise an entry a line."""
    one_line = json.dumps(value, ensure_ascii=False)
    fits = len(indent) + key_width + len(one_line) < LINE_WIDTH
    if fits or not isinstance(value, dict | list):
        return one_line
    inner = indent + "  "
    if isinstance(value, list):
        lines = [inner + as_json(entry, inner) for entry in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    lines = []
    for key, entry in value.items():
        label = f"{json.dumps(key, ensure_ascii=False)}: "
        lines.append(inner + label + as_json(entry, inner, len(label)))
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def main(names):
    print(f"Recording the fem_oed in {BUNDLED.parent}")
    for name in names or sorted(CASES):
        path = HERE / f"{name}.json"
        path.parent.mkdir(exist_ok=True)
        path.write_text(as_json(rounded(CASES[name]())) + "\n", encoding="utf-8")
        print(name, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
