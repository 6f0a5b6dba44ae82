"""A sample of the figures in docs/truncations.md comes out again, from the script that measures them."""

import pytest

from benchmarks import truncation_errors
from tests.helpers import page

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

PAGE = "docs/truncations.md"


@pytest.mark.parametrize("scheme", ["order-4", "target-6"])
@pytest.mark.parametrize(
    "measure",
    [
        "on_the_square_lattice",
        *(pytest.param(name, marks=pytest.mark.full) for name in ("on_the_ring", "on_the_ladder")),
    ],
)
def test_a_row_of_errors_against_cost(monkeypatch, shared, measure, scheme):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))
    assert f"| {' | '.join(getattr(truncation_errors, measure)(scheme).cells())} |" in page(PAGE)


@pytest.mark.full
def test_a_weak_hopping_as_second_order():
    operators, error = truncation_errors.weak_hopping(-0.3, 2)
    assert f"| t′ as order 2 | {operators:,} | 2.7 | 1.4 | {error:.2g} |" in page(PAGE)
