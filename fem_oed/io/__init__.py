"""Read users' files as they were saved: loggers' tables, workbooks, weather and material files.

Start with `read_table` in reader.py. It takes a file through three steps:

    bytes  ->  RawTable (cells as text)  ->  numbers and a TimeAxis  ->  Table

The reader detects what it can and says so in a note. It warns of what the user should check. Where
a file could mean two things, it raises an `InputError` that names the setting which decides. This
package knows nothing of studies and converts no readings to SI; `fem_oed.data` does that.

    reader.py        `read_table`, which chooses the format and runs the steps
    table.py         `Table`, the result
    diagnostics.py   the notes and warnings about a file
    encoding.py      bytes to text
    tabular/         text or a worksheet to a `RawTable`, and its cells to numbers
    timestamps/      the time of each row
    formats/         files with a fixed layout: EPW, WUFI and DELPHIN
    tabulate.py      numbers and times to a `Table`, with a review of each column
    long_format.py   files that have a row for each sensor and time
    western_toml.py  a study file that is not Unicode
    result_json.py   the result of an earlier command

Example:
    >>> from fem_oed.io import read_table
    >>> text = "Zeit;Luft (°C)\\n13.02.2024 21:00;20,5\\n13.02.2024 21:10;20,7\\n"
    >>> table = read_table("log.csv", content=text.encode())
    >>> table.t.tolist(), table.columns[table.title("luft")].tolist()
    ([0.0, 600.0], [20.5, 20.7])
"""

import lazy_loader

# The names are listed in __init__.pyi. Each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
