"""Write results in formats that other programs read.

    csv.py        writing and reading CSV, and the rows of each table of results
    schedule.py   the rows of schedule.csv, for a climatic chamber's controller
    dataframe.py  the same tables as pandas DataFrames
    json.py       result.json, whose keys come from the records' `to_dict`
    vtk.py        whole fields, for ParaView
    images.py     each figure as a PDF, PNG or SVG file

`csv.py` and `dataframe.py` also serve stored results, so they must load without DOLFINx.
"""
