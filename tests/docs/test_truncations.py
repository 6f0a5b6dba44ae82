"""A sample of the figures in docs/truncations.md comes out again, from the script that measures them."""

import pytest

from benchmarks import truncation_errors
from tests.helpers import page

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

PAGE = "docs/truncations.md"


@pytest.mark.parametrize("scheme", ["order-4", "target-6"])
def test_cost_and_errors_on_the_square_lattice(monkeypatch, shared, scheme):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))
    _, cost, errors = truncation_errors.on_the_square_lattice(scheme)
    assert f"| `{scheme}` | {cost:,} | {' | '.join(map(truncation_errors.written, errors.values()))} |" in page(PAGE)


@pytest.mark.full
@pytest.mark.parametrize("scheme", ["order-4", "target-6"])
def test_a_whole_row_of_errors(monkeypatch, shared, scheme):
    monkeypatch.setenv("CUTFLOW_DATA", str(shared))
    measures = truncation_errors.on_the_square_lattice, truncation_errors.on_the_ring, truncation_errors.on_the_ladder
    cells = truncation_errors.error_cells(*(measure(scheme) for measure in measures))
    assert f"| {' | '.join(cells)} |" in page(PAGE)


@pytest.mark.full
def test_a_weak_hopping_as_second_order():
    operators, error = truncation_errors.weak_hopping(-0.3, 2)
    assert f"| t′ as order 2 | {operators:,} | 2.7 | 1.4 | {error:.2g} |" in page(PAGE)
