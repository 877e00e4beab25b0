"""The comparison with a guide's picture bears another font, and nothing else."""

import itertools
import re

import matplotlib
import numpy as np
import pytest
from conftest import ROOT
from matplotlib.image import imread, imsave
from pictures import assert_same_picture

import fem_oed
from fem_oed.report import figures

DOCS = ROOT / "docs"
PICTURE = DOCS / "own-physics.png"
GUIDES = ("facade", "facade-windows", "isotherm", "own-physics", "u-value")


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    """The study of docs/own-physics.md."""
    folder = tmp_path_factory.mktemp("rod")
    page = (DOCS / "own-physics.md").read_text(encoding="utf-8")
    for name, text in re.findall(r"^# (fin\.py|rod\.toml)\n(.*?)^```", page, re.M | re.S):
        (folder / name).write_text(text, encoding="utf-8")
    return fem_oed.load(folder / "rod.toml")


def draw(study, path, settings=None, dpi=300):
    """Save the figure of a design's sensitivities under some Matplotlib settings."""
    result = fem_oed.design(study)
    with matplotlib.rc_context(settings):
        figures.sensitivities(result).savefig(path, dpi=dpi)
    return path


@pytest.mark.parametrize(
    ("settings", "dpi"),
    [
        ({}, 300),
        ({"text.hinting": "none", "text.antialiased": False}, 200),
        ({"font.family": "STIXGeneral"}, 300),
        ({"font.family": "DejaVu Sans Mono", "font.size": 12}, 150),
    ],
    ids=["as it is", "rough letters", "narrow font", "wide font"],
)
def test_the_same_curves_pass_in_any_font(settings, dpi, rod, tmp_path):
    assert_same_picture(draw(rod, tmp_path / "drawn.png", settings, dpi), PICTURE)


@pytest.mark.parametrize("change", [{"loss": 50}, {"k": 0.05}, {"off": "47 min"}])
def test_changed_curves_fail(change, rod, tmp_path):
    drawn = draw(rod.set(**change), tmp_path / "drawn.png")
    with pytest.raises(AssertionError, match=r"panel \d"):
        assert_same_picture(drawn, PICTURE)


def without_green(picture):
    is_green = (picture.argmax(axis=2) == 1) & (np.ptp(picture, axis=2) > 0.05)
    return np.where(is_green[..., None], 1.0, picture)


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda picture: np.random.default_rng(0).random(picture.shape), id="noise"),
        pytest.param(np.ones_like, id="white"),
        pytest.param(np.zeros_like, id="black"),
        pytest.param(without_green, id="a curve missing"),
        pytest.param(lambda picture: picture[..., ::-1], id="colours swapped"),
    ],
)
def test_a_spoilt_picture_fails(spoil, tmp_path):
    imsave(tmp_path / "spoilt.png", spoil(imread(PICTURE)[..., :3]))
    with pytest.raises(AssertionError):
        assert_same_picture(tmp_path / "spoilt.png", PICTURE)


def test_another_guides_picture_fails_even_when_stretched_to_the_same_shape(tmp_path):
    for name, other in itertools.combinations(GUIDES, 2):
        picture = imread(DOCS / f"{other}.png")
        height = len(imread(DOCS / f"{name}.png"))
        imsave(tmp_path / "other.png", picture[np.arange(height) * len(picture) // height])
        with pytest.raises(AssertionError, match="panel"):
            assert_same_picture(tmp_path / "other.png", DOCS / f"{name}.png")
