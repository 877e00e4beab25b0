"""A study's measured data, in SI and on the model's clock.

Start with `Dataset` in dataset.py. It reads each `[[data]]` file with `fem_oed.io`, converts the
columns that the study names, and shifts them so that all share one t = 0. A column that an
expression uses, such as a measured air temperature, is called a signal. Signals drive the model, so
they must cover the whole run. The other columns are observations.

    dataset.py         `Dataset`, which runs the steps below in this order
    files.py           read one file of a study
    facade_climate.py  turn a weather file into the air, sun, sky and rain at a face
    time_range.py      cut a file to its `start` and `end`, and repeat it
    series.py          convert a column to SI, and warn of its faults
    align.py           put all files on one clock
    coverage.py        check that a signal lasts long enough and has no long gap
"""

from fem_oed.data.dataset import Dataset
from fem_oed.data.time_range import add_seconds

__all__ = ["Dataset", "add_seconds"]
