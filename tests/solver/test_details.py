"""Details of blocks, solved: against ISO 10211 and closed forms, and through every command."""

import pytest
from conftest import ROOT

import fem_oed

CASES = ROOT / "tests/cases"


def test_iso_10211_case_2():
    result = fem_oed.simulate(fem_oed.load(CASES / "iso10211_2_blocks.toml"))
    temperatures = [result.readings[name][-1] - 273.15 for name in "ABCDEFGHI"]
    published = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    assert temperatures == pytest.approx(published, abs=0.1)
    assert result.readings["flow"][-1] == pytest.approx(9.5, abs=0.1)


@pytest.mark.slow
def test_iso_10211_case_3():
    result = fem_oed.simulate(fem_oed.load(CASES / "iso10211_3_blocks.toml"))
    flows = [result.readings[f"from_{air}"][-1] for air in ("lower", "upper", "outside")]
    assert flows == pytest.approx([46.09, 13.89, -59.98], rel=0.01)
    corners = [result.readings[f"{room}_corner"][-1] - 273.15 for room in ("lower", "upper")]
    assert corners == pytest.approx([11.32, 11.11], abs=0.1)
