"""The objects that the commands return, and the same results opened again from their files.

A result is its command's record (from `doe`, `estimation` or `workflows`), with methods added that
print it, tabulate it and save it through `report`. The records themselves say what result.json
stores of them, in `to_dict`. Start with `types.py`.

    types.py  a class for each command, with the tables and files that it has
    save.py   writes those files, each whole or not at all
    load.py   `load_result`, which needs neither DOLFINx nor the study's files

For example:

    import fem_oed

    fem_oed.design(fem_oed.load("board.toml")).save("board")
    stored = fem_oed.load_result("board")
    print(stored.designs["thermal properties"].best.sensors)
"""

import lazy_loader

# The names are listed in __init__.pyi. Each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
