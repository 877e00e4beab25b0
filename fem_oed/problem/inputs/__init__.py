"""What drives the sample: its boundary values and sources, as functions of time.

- `climate.py`: the keys `weather`, `water` and `rain`, written as ordinary boundary values.
- `piecewise_constant.py`: a programme, written as one variable for each of its intervals.
- `discontinuities.py`: where an input jumps or has a kink, so that a step can end there.
- `resolution.py`: how many steps or cells it takes to follow the inputs between those places.
"""
