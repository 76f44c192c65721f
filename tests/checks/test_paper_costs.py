"""The costs of accuracy that a paper prints."""

import pytest

import mhbench


@pytest.mark.slow
def test_the_papers_costs_are_reproduced_apart_from_the_textbooks():
    reproduction = mhbench.reproduce("gradients_normal")
    assert reproduction.passed and "3 of 3 costs from a research paper" in reproduction.headline
