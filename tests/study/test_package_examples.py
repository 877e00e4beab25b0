"""The examples with which the packages introduce themselves are true."""

import doctest

import pytest

import fem_oed.expressions
import fem_oed.study


@pytest.mark.parametrize("package", [fem_oed.expressions, fem_oed.study], ids=lambda m: m.__name__)
def test_the_example_in_a_packages_docstring_runs(package):
    outcome = doctest.testmod(package)
    assert outcome.attempted
    assert not outcome.failed
