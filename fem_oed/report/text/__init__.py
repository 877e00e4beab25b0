"""Put results into words and tables, for the terminal and the page alike.

The unit of text is the `Passage`: a heading, statements, a table and remarks, all as plain text.
Start with `summary.py`, which picks the passages for a result.

    design.py, verify.py, fit.py, check.py, simulate.py  what each command has to say
    mesh_error.py  what they all say of the error in space
    protocol.py  a design as instructions for the laboratory
    detail.py    the mesh that was made from blocks
    material.py  one material by itself, for `fem-oed materials`
    section.py   the `Passage`, and its layout in a terminal
    phrases.py   lists of names, and other wording that several passages share
    units.py     the `Display`, which picks the unit that the study's author would expect
    typeset.py   units and names as a page or a figure prints them, such as W/(m²·K)
"""
