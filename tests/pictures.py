"""Compare two figures by what is drawn within their axes, whatever the font and the resolution.

Another font moves and resizes the axes. So each panel is found by its spines, and its curves are
compared in the panel's own coordinates, colour by colour. Labels and legends are not compared.
"""

import numpy as np
from matplotlib.image import imread
from scipy.spatial import KDTree

DARK = 0.5  # the brightness below which a pixel belongs to a spine or to a grey curve
COLOURED = 0.25  # the spread of a pixel's channels above which it belongs to a coloured curve
SHORTEST_SPINE = 0.1  # of the picture's width; no stroke of a letter is as long
NEAR = 0.02  # of a panel's size; it bridges the gaps of a dashed line
MOST_UNMATCHED = 0.03  # of the pixels of one colour in one panel
FEWEST_PIXELS = 1e-3  # of a panel's area; fewer are the fringes where two colours meet


def runs(is_set, shortest):
    """Return the slices in which a row of truth values is true, if they are long enough."""
    edges = np.flatnonzero(np.diff(is_set, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2) if stop - start >= shortest]


def panels(picture):
    """Return the parts of an RGB picture that lie within its axes, which form a column."""
    is_dark = picture.max(axis=2) < DARK
    shortest = SHORTEST_SPINE * picture.shape[1]
    for column in range(picture.shape[1]):
        left_spines = runs(is_dark[:, column], shortest)
        if left_spines:
            break
    found = []
    for rows in left_spines:
        bottom_spine = np.flatnonzero(is_dark[rows.stop - 2 : rows.stop].any(axis=0))
        found.append(picture[rows, column : bottom_spine.max() + 1])
    return found


def ink_by_colour(panel):
    """Return the points of a panel's curves, scaled to the unit square, by their main colour."""
    is_coloured = np.ptp(panel, axis=2) > COLOURED
    strongest = panel.argmax(axis=2)
    masks = {
        "red": is_coloured & (strongest == 0),
        "green": is_coloured & (strongest == 1),
        "blue": is_coloured & (strongest == 2),
        "grey": ~is_coloured & (panel.max(axis=2) < DARK),
    }
    return {colour: np.argwhere(mask) / mask.shape for colour, mask in masks.items()}


def unmatched_shares(panel, other):
    """Return, by colour, the share of a panel's ink that has none of its colour near in `other`."""
    others = ink_by_colour(other)
    shares = {}
    for colour, points in ink_by_colour(panel).items():
        if len(points) >= FEWEST_PIXELS * panel[..., 0].size:
            distances, _ = KDTree(others[colour]).query(points)
            shares[colour] = np.mean(distances > NEAR)
    return shares


def assert_same_picture(drawn, expected):
    """Check that two PNG files have the same shape, and the same curves in each panel."""
    ours, theirs = imread(drawn)[..., :3], imread(expected)[..., :3]
    our_shape, their_shape = (picture.shape[0] / picture.shape[1] for picture in (ours, theirs))
    assert abs(our_shape / their_shape - 1) < 0.02, "the pictures differ in shape"
    our_panels, their_panels = panels(ours), panels(theirs)
    assert len(our_panels) == len(their_panels) > 0, "the pictures differ in their panels"
    for number, pair in enumerate(zip(our_panels, their_panels, strict=True), start=1):
        for panel, other in (pair, pair[::-1]):
            shares = unmatched_shares(panel, other)
            assert max(shares.values(), default=0) <= MOST_UNMATCHED, f"panel {number}: {shares}"
