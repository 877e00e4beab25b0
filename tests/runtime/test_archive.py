"""A checkpoint's records come back as they went in, and cannot name code to run."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_oed.model import Requirement
from fem_oed.runtime.archive import pack, unpack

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


def test_arrays_and_the_packages_dataclasses_come_back():
    demand, array = unpack(pack((Requirement([1], (2, 3), summed=True), np.array([[np.nan, 1.5]]))))
    assert demand == Requirement([1], (2, 3), summed=True)
    np.testing.assert_array_equal(array, [[np.nan, 1.5]])


@dataclass
class Foreign:
    value: int


def test_a_class_from_elsewhere_is_not_built():
    with pytest.raises(ValueError, match="no record of this package"):
        unpack(pack(Foreign(1)))
