"""The tables of a study file, as Pydantic models. docs/study-file.md describes each key.

A class stands for a table, and its fields are the keys. A table checks whatever can be judged
from it alone. What needs the physics, the mesh or a data file is checked by `fem_oed.problem`.

Start with `root.py`.

- `root.py`: the top level of the file, and the checks that span several tables.
- `parameters.py`: `[parameters]` and `[quantities]`.
- `variables.py`: `[variables]`.
- `model.py`: `[model]` and `[materials]`.
- `laws.py`: a material's law, which may differ by axis.
- `blocks.py`: the entries of `[model] blocks`.
- `simulator.py`: which keys go with `[model] simulator`.
- `sensors.py`: `[[sensors]]`.
- `designs.py`: `[[designs]]`.
- `fit.py`: `[fit]`.
- `data.py`: `[[data]]`, and a boundary's `weather`.
- `base.py`: `Table`, from which they all derive, and the wording of Pydantic's errors.
- `values.py`: the types of the keys, such as `Duration` and `Formula`.
- `limits.py`: the limits on the size of a study.

To add a key, add a field with a type from `values.py`, and describe it in docs/study-file.md. If
only a wall can use it, list it in `simulator.py` too.
"""
