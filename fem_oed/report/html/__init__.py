"""Assemble report.html, and what a notebook displays.

page.py        fills in `templates/page.html`; start here
evidence.py    the page's figures, as embedded SVG
provenance.py  the page's record of the study and of the files that it read
notebook.py    a page or a picture as the output of a notebook's cell
"""
