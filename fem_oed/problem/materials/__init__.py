"""Materials: how a study's entries become laws, and what those laws are like.

A *law* is an expression for one property, such as the conductivity. A *figure* is a number from a
data sheet, such as the density, from which laws are made. A law or a figure that differs by axis is
a tuple, with an expression for each axis. Each expression is a *component*.

- `library.py`: the laws from figures, from a bundled material in `library.toml`, or from a file.
- `shorthands.py`: the names that stand for expressions within a material.
- `evaluate.py`: a law's value at one state, and the state at which an isotherm holds an amount.
- `curves.py`: a law along one field, for tables and figures.
- `kinks.py`: whether the laws are smooth, which decides how fast the solver converges.
"""
