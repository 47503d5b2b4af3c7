"""States that lie exactly between cells, as typed states and the plots' slices do."""

from itertools import product

import numpy as np
import pytest

from sigi_verification.checker.reach.paving import Paving
from sigi_verification.checker.reach.proof import Piece
from sigi_verification.checker.reach.tree import read_tree
from sigi_verification.checker.reach.zonotope import Frame

CENTRE, AXES = np.array([0.0, 0.3]), np.diag([0.1, 0.7])


def quadrants(ranks, axes=AXES, dimensions=2, second_cut=1):
    """The leaves are low-low, low-high, high-low and high-high."""
    cuts = [0, second_cut, second_cut, -1, -1, -1, -1]
    tree, steps = read_tree({"cuts": cuts, "steps": [1] * 4, "ranks": ranks}, dimensions, 9)
    return Piece(Paving(Frame(CENTRE, axes), tree, steps, 1))


@pytest.mark.parametrize("ranks", list(product((0, 1), repeat=4)))
def test_a_state_on_one_face_needs_one_closed_cell_and_none_outside_them_is_taken(ranks):
    cells = [signs for signs, rank in zip(product((-1, 1), repeat=2), ranks, strict=True) if rank]
    near = [(np.nextafter(c, -1), c, np.nextafter(c, 1)) for c in CENTRE]
    far = [(c - a / 2, c, c + a / 2) for c, a in zip(CENTRE, AXES.diagonal(), strict=True)]
    states = np.array(list(product(*(sorted({*n, *f}) for n, f in zip(near, far, strict=True)))))
    piece = quadrants(list(ranks))
    for state, found in zip(states, piece.contains(states), strict=True):
        inside = any((np.sign(state - CENTRE) * signs >= 0).all() for signs in cells)
        assert found == piece.contains(state) <= inside
        if tuple(state) in set(product(*far)) - {tuple(CENTRE)}:
            assert found == inside
    assert not piece.contains(np.array([[0, np.nan], [0, np.inf], [0, 1.1], [0.2, 0.3]])).any()


def test_a_state_on_a_face_still_needs_every_value_of_a_parameter():
    assert not quadrants([1, 0, 1, 0], dimensions=3, second_cut=2).contains(CENTRE)
    assert quadrants([0, 0, 1, 1], dimensions=3, second_cut=2).contains(CENTRE)


def test_in_a_sheared_frame_a_central_state_is_on_no_face():
    piece = quadrants([0, 0, 1, 1], np.array([[1.0, 1.0], [0.0, 1.0]]))
    assert piece.contains(np.array([[0, 0.8], [0, -0.2]])).tolist() == [False, True]
