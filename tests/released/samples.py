"""Make the samples of a release, from the studies and the commands in its folder.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/samples.py tests/released/COMMIT

README.md beside this script says what it writes. It uses only the public names and the command.
"""

import inspect
import json
import re
import shlex
import subprocess
import sys
import time
import tomllib
from importlib import import_module
from pathlib import Path

import fem_oed

PUBLIC_MODULES = ("fem_oed", "fem_oed.physics", "fem_oed.report.figures")
PUBLIC_METHODS = {
    "fem_oed.Study": ("set", "change", "replace"),
    "fem_oed.Section": ("from_dolfinx",),
    "fem_oed.physics.Physics": (
        "residual",
        "derived",
        "readings",
        "surface",
        "fixed",
        "drive",
        "inflow",
        "check",
    ),
}
CLASSES_THAT_USERS_CALL = ("fem_oed.physics.Property", "fem_oed.physics.Surface")
COMMANDS = ("init", "materials", "check", "simulate", "design", "read", "fit", "verify")
PROGRAM = (sys.executable, "-m", "fem_oed")
INTERRUPTED = ("design", "studies/board.toml", "--out", "interrupted", "--no-report")
# The tables of a study whose own keys are the user's names.
NAMED_ENTRIES = {
    "parameters",
    "variables",
    "quantities",
    "materials",
    "materials.*.where",
    "boundaries",
    "model.initial.RH",
    "model.petsc",
    "designs.limits",
    "designs.target",
    "data.columns",
}


def command_lines(folder):
    """Return the arguments of each command that made a release's results, in their order."""
    return [shlex.split(line) for line in (folder / "commands.txt").read_text().splitlines()]


def parameters(function):
    """Return a function's parameters as they are written, without their annotations."""
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(plain))[1:-1]


def public_names():
    """Return each public name, with its parameters if users call it and otherwise None."""
    names = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            is_called = inspect.isfunction(value) or path in CLASSES_THAT_USERS_CALL
            names[path] = parameters(value) if is_called else None
            for method in PUBLIC_METHODS.get(path, ()):
                names[f"{path}.{method}"] = parameters(getattr(value, method))
    return names


def flags(command):
    """Return a command's flags, from its help."""
    done = subprocess.run([*PROGRAM, command, "--help"], capture_output=True, text=True, check=True)
    return re.findall(r"^  (--[a-z-]+)", done.stdout, re.MULTILINE)


def keys_in(value, table=""):
    """Return the dotted keys in a study's tables, with * for each name that the user chose."""
    if isinstance(value, list):
        return {key for entry in value for key in keys_in(entry, table)}
    if not isinstance(value, dict):
        return {table}
    keys = set()
    for name, entry in value.items():
        key = "*" if table in NAMED_ENTRIES else name
        keys |= keys_in(entry, f"{table}.{key}".lstrip("."))
    return keys


def study_keys(folder):
    """Return the keys that a release's studies use."""
    paths = (folder / "studies").glob("*.toml")
    return sorted(keys_in([tomllib.loads(path.read_text(encoding="utf-8")) for path in paths]))


def simulated_studies(folder):
    """Return the paths of the studies that none of the commands reads."""
    read = {folder / arguments[1] for arguments in command_lines(folder)}
    return sorted(set((folder / "studies").glob("*.toml")) - read)


def interrupt_a_design(folder):
    """Start a design, and kill it once its checkpoint holds a finished task."""
    with subprocess.Popen([*PROGRAM, *INTERRUPTED], cwd=folder) as process:
        while process.poll() is None and not any(folder.glob("interrupted/.checkpoint/*/*.npz")):
            time.sleep(0.001)
        process.kill()
    if (folder / "interrupted/result.json").exists():
        sys.exit("The design ended before it could be interrupted. Try again.")


def remove_bulk(folder):
    """Remove the empty lock files, and all but one of the schedules, which are long and alike."""
    for path in [*folder.glob("results/*/.lock"), *folder.glob("results/*/schedule.csv")]:
        if path != folder / "results/design/schedule.csv":
            path.unlink()


def main(folder):
    print(f"Sampling the fem_oed in {Path(fem_oed.__file__).parent}")
    for arguments in command_lines(folder):
        subprocess.run([*PROGRAM, *arguments], cwd=folder, check=True)
    for path in simulated_studies(folder):
        simulate = ["simulate", f"studies/{path.name}", "--out", f"results/{path.stem}"]
        subprocess.run([*PROGRAM, *simulate], cwd=folder, check=True)
    remove_bulk(folder)
    interrupt_a_design(folder)
    interface = {
        "names": public_names(),
        "flags": {command: " ".join(flags(command)) for command in COMMANDS},
        "study keys": study_keys(folder),
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
