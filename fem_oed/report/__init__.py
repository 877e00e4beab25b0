"""Present results to people: as a summary, a page, figures and files.

Nothing is solved here. Everything takes the records of `doe`, `estimation` and `workflows`, whose
values are SI. What people read is in the units that the study wrote. Start with `text/design.py`,
which puts a design into words for both the terminal and the page.

    text/               summaries and laboratory protocols, and the choice of units
    figures/            a public function for each Matplotlib figure
    figure_captions.py  which figures a result gets, with their titles and captions
    html/, templates/   report.html, which is assembled from the text and the figures
    export/             result.json, CSV, pandas, ParaView and image files
    signals.py          the boundary values and sources of a plan over time

For example:

    import fem_oed
    from fem_oed import report

    result = fem_oed.design(fem_oed.load("board.toml"))
    print(report.summary(result))
    report.figures.criterion(result).savefig("criterion.png")

Each name loads on first use. So a stored result opens without DOLFINx, and Matplotlib and Jinja
load only when something is drawn.
"""

import lazy_loader

# The names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
