"""Find the table in a text file or a worksheet, and turn its cells into numbers.

Start with `arrange` in header.py. It takes the `Cells` of a file and returns a `RawTable`, whose
columns are still text. Nothing here knows which column holds the time.

    tokens.py        what a cell or a title looks like: a number, a timestamp, a gap, a unit
    cells.py         `Cells` and `RawTable`
    delimited.py     text to `Cells`, at the separator that it detects
    workbook.py      a worksheet to `Cells`
    reading_rows.py  which rows are readings
    header.py        the titles and units above them
    signs.py         signs that stand apart from their digits
    numbers.py       cells to numbers, with the decimal mark that it detects
"""
