from hypothesis import given
from hypothesis import strategies as st

import fastpihm as fp
from fastpihm.study.pace import Pace
from fastpihm.study.pieces import Piece

CELL = fp.Scenario(100, 10, 1, fp.Step(7))


@given(log_seconds=st.floats(-7, 1), first=st.integers(0, 99), count=st.integers(1, 2000))
def test_pieces_cover_the_gap_and_take_at_most_a_second(log_seconds, first, count):
    pace, seconds, covered = Pace(), 10**log_seconds, []
    for piece in pace.split([Piece(CELL, range(first, first + count))]):
        assert len(piece.replicates) == 1 or len(piece.replicates) * seconds < 1.001
        pace.record(piece, len(piece.replicates) * seconds)
        covered += piece.replicates
    assert covered == list(range(first, first + count))


def test_a_quick_scenario_does_not_foretell_a_users_generator():
    pace, custom = Pace(), fp.Custom("mine", print)
    pace.record(Piece(CELL, range(100)), 1e-4)
    quick, unknown, *_ = pace.split([Piece(CELL, range(500)), Piece(custom, range(500))])
    assert (len(quick.replicates), len(unknown.replicates)) == (500, 1)
