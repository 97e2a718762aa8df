"""Seeded families of plain inputs. A family may lose a draw, but no more."""

import pytest

from bench.common import families


@pytest.mark.parametrize("name", families.FAMILIES)
def test_nearly_all_draws_are_right(name):
    assert len([seed for seed in range(6) if not families.is_right(families.drawn(name, seed))]) <= 1


@pytest.mark.parametrize(
    "name",
    [
        "a_few_texts",
        "copies_of_rows",
        "scattered_rows",
        "yes_or_no",
        "one_even_shape",
        "modules_among_noise",
        "matched_records",
    ],
)
def test_a_gpu_takes_the_same_turns(name, cuda):
    draw = min((families.drawn(name, seed) for seed in range(6)), key=lambda draw: len(draw.truth))
    assert families.is_right(draw, device=cuda) == families.is_right(draw) is True
