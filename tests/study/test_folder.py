import errno
import json
import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from pandas.testing import assert_frame_equal

import fastpihm as fp
from fastpihm.study import manifest, pieces, workers

CELLS = fp.grid(n_pre=[50, 500], mu=10, k=[1, float("inf")], survival=fp.Logistic(10, 5))
STUDY = {"cells": CELLS, "replicates": 40, "seed": 1, "n_jobs": 1}


@pytest.fixture(autouse=True)
def computed(monkeypatch):
    """The pieces computed so far, which are made short."""
    seen = []
    monkeypatch.setattr(pieces, "_LONGEST", 16)
    monkeypatch.setattr(workers, "compute", lambda p, s: seen.append(p) or pieces.compute(p, s))
    return seen


@pytest.fixture
def folder(tmp_path, computed):
    fp.run_study(**STUDY, out=tmp_path / "run")
    computed.clear()
    return tmp_path / "run"


def contents(folder):
    files = [path for path in folder.rglob("*.*") if path.name != "study.lock"]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_disk_and_memory_hold_the_same_study(folder):
    stored, fresh = fp.load_study(folder), fp.run_study(**STUDY)
    assert (stored.cells, stored.seed, stored.notes) == (fresh.cells, 1, fresh.notes)
    assert_frame_equal(stored.replicates(), fresh.replicates(), check_exact=True)
    assert (folder / "summary.csv").read_text() == fresh.summary().to_csv(index=False)


def test_the_same_call_computes_nothing_and_needs_no_seed(folder, computed):
    before = contents(folder)
    assert fp.run_study(**STUDY | {"seed": None}, out=folder).seed == 1
    assert computed == []
    assert contents(folder) == before


def test_more_cells_and_replicates_extend_the_run(folder, computed, tmp_path):
    earlier, new_cell = fp.load_study(folder), fp.Scenario(80, 5, 1, fp.Linear(5))
    larger = STUDY | {"cells": [new_cell, *CELLS[::-1]], "replicates": 70}
    fp.run_study(**larger, out=folder)
    assert {piece.replicates.start for piece in computed if piece.cell in CELLS} == {32, 48, 64}
    fp.run_study(**larger, out=tmp_path / "at once")
    assert contents(folder) == contents(tmp_path / "at once")
    assert_frame_equal(earlier.summary(), fp.run_study(**STUDY).summary(), check_exact=True)


def test_a_resumed_run_keeps_the_stored_piece_lengths(folder, computed, monkeypatch):
    monkeypatch.setattr(pieces, "_LONGEST", 4)
    fp.run_study(**STUDY | {"replicates": 48}, out=folder)
    assert [piece.replicates for piece in computed] == [range(32, 48)] * 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed=1, not 2"),
        ({"methods": ["adjei-known"]}, "methods="),
        ({"null": False}, "null=True, not False"),
        ({"alpha": 0.01}, "alpha=0.05, not 0.01"),
        ({"optimizer": "BFGS"}, "optimizer='newton', not 'BFGS'"),
        ({"replicates": 39}, "40 replicates, not 39"),
        ({"cells": CELLS[1:]}, "lacks 1 of its cells"),
    ],
)
def test_a_different_study_is_refused_and_changes_nothing(folder, change, message):
    before = contents(folder)
    with pytest.raises(fp.InputError, match=f"different study.*{message}"):
        fp.run_study(**STUDY | change, out=folder)
    assert contents(folder) == before


def test_a_second_run_is_refused_but_reading_is_not(folder):
    with FileLock(folder / "study.lock"):
        with pytest.raises(fp.InputError, match="Another run"):
            fp.run_study(**STUDY, out=folder)
        assert len(fp.load_study(folder).summary()) == 8


@pytest.mark.parametrize(
    "damage",
    [
        lambda path, _: path.write_bytes(b""),
        lambda path, _: path.write_bytes(bytes(path.stat().st_size)),
        lambda path, _: path.write_bytes(path.read_bytes()[:-11]),
        lambda path, _: path.write_bytes(b"\x01" + path.read_bytes()[1:]),
        lambda path, other: shutil.copy(other, path),
    ],
    ids=["emptied", "zeroed", "cut short", "one bit", "swapped"],
)
def test_a_damaged_piece_is_reported_and_recomputed(folder, computed, damage, caplog):
    before, opened = contents(folder), fp.load_study(folder)
    path, other, *_ = sorted(folder.glob("pieces/*/*.bin"))
    damage(path, other)
    with pytest.raises(fp.InputError, match="damaged since"):
        opened.replicates()
    partial = fp.load_study(folder)
    assert sorted(partial.summary()["replicates"]) == [24] * 2 + [40] * 6
    assert "144 of its 160" in partial.notes[1]
    caplog.clear()
    assert path.name in fp.run_study(**STUDY, out=folder).notes[0]
    assert "damaged" in caplog.text
    assert len(computed) == 1
    assert contents(folder) == before


def test_a_study_with_nothing_finished_still_loads(folder):
    shutil.rmtree(folder / "pieces")
    study = fp.load_study(folder)
    assert study.replicates().empty
    assert study.summary()["power"].isna().all()


def test_a_lost_manifest_loses_no_work(folder, computed):
    before = contents(folder)
    (folder / "study.json").write_text("{")
    with pytest.raises(fp.InputError, match=r"study\.json is damaged"):
        fp.run_study(**STUDY, out=folder)
    (folder / "study.json").unlink()
    with pytest.raises(fp.InputError, match="not from this study"):
        fp.run_study(**STUDY | {"seed": 2}, out=folder)
    fp.run_study(**STUDY, out=folder)
    assert computed == []
    after = contents(folder)
    old, new = (json.loads(files.pop(Path("study.json"))) for files in (before, after))
    assert after == before
    assert new == old | {"versions": []}  # nothing is left to say what computed the pieces


def test_a_full_disk_is_explained_and_keeps_what_is_done(folder, computed, tmp_path, monkeypatch):
    out, real_open = tmp_path / "full", Path.open

    def open_until_full(path, mode="r", **options):
        if mode == "wb" and len(list(out.rglob("*.bin"))) == 5:
            path.touch()
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_open(path, mode, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_until_full)
        with pytest.raises(OSError, match=r"the disk is full.*run again"):
            fp.run_study(**STUDY, out=out)
    assert not list(out.rglob("*.partial"))
    computed.clear()
    fp.run_study(**STUDY, out=out)
    assert len(computed) == 12 - 5
    assert contents(out) == contents(folder)


def test_a_change_of_version_is_recorded_and_reported(folder, monkeypatch):
    monkeypatch.setattr(manifest, "__version__", "99.0")
    study = fp.run_study(**STUDY | {"replicates": 41}, out=folder)
    versions = json.loads((folder / "study.json").read_text())["versions"]
    assert [entry["fastpihm"] for entry in versions] == [fp.__version__, "99.0"]
    assert f"fastpihm {fp.__version__} (now 99.0)" in study.notes[0]


def test_other_peoples_files_are_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(fp.InputError, match=r"already holds summary\.csv"):
        fp.run_study(**STUDY, out=tmp_path)
    with pytest.raises(fp.InputError, match="is a file"):
        fp.run_study(**STUDY, out=tmp_path / "summary.csv")
    with pytest.raises(fp.InputError, match=r"has no study\.json"):
        fp.load_study(tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"
