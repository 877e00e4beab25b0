"""Checks of a study that need no solve. `binding.py` runs them in order.

Each raises an InputError that names the key, the cause and, where there is one, the remedy.

- `common.py`: names and quantities, for any problem.
- `blocks.py`: the blocks of a detail, for gaps, hidden blocks and air that touches nothing.
- `geometry.py`: the mesh's groups against the materials, the boundaries and the sensors.
- `keys.py`: the keys of materials, boundaries and the initial state against the physics.
- `anisotropy.py`: the laws that are given as lists, with one value along each axis.
- `expressions.py`: the names and units in each expression.
- `physics.py`: a trial call of the physics, which also tells what sensors can read.
- `sensors.py`: the sensors, and the designs' limits.
- `values.py`: the values that laws and boundary conditions take in a case. The solver uses these
  checks too, to say why a case failed.
- `liquid_water.py`: warnings of liquid water that seems to be given as vapour.
"""
