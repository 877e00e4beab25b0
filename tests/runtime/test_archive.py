"""A checkpoint's records come back as they went in, and cannot name code to run."""

from dataclasses import dataclass
from http import HTTPMethod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_oed.model import Requirement
from fem_oed.runtime.archive import pack, unpack
from fem_oed.stats import Termination

PLAIN = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()
RECORDS = st.recursive(
    PLAIN,
    lambda parts: (
        st.lists(parts)
        | st.tuples(parts, parts)
        | st.dictionaries(st.text() | st.integers(), parts)
    ),
)


@given(RECORDS)
def test_plain_records_come_back(record):
    assert unpack(pack(record)) == record


def test_arrays_and_the_packages_own_types_come_back():
    requirement = Requirement([1], (2, 3), summed=True)
    found = unpack(pack((requirement, Termination.STALLED, np.array([[np.nan, 1.5]]))))
    assert found[0] == requirement
    assert found[1] is Termination.STALLED
    np.testing.assert_array_equal(found[2], [[np.nan, 1.5]])


@dataclass
class Foreign:
    value: int


@pytest.mark.parametrize("foreign", [Foreign(1), HTTPMethod.GET])
def test_a_class_from_elsewhere_is_not_built(foreign):
    with pytest.raises(ValueError, match="no record of this package"):
        unpack(pack(foreign))
