"""Format 1 stays readable. The fixture is never regenerated, and no test here fits it again."""

import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fastpihm as fp

FIXTURE = Path(__file__).parent / "format_1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "run")


def test_the_fixture_gives_its_stored_summary():
    stored = pd.read_csv(FIXTURE / "summary.csv")
    assert_frame_equal(fp.load_study(FIXTURE).summary()[stored.columns], stored, rtol=1e-12)


def test_a_reader_written_from_the_docs_finds_the_same_values():
    manifest, study = json.loads((FIXTURE / "study.json").read_text()), fp.load_study(FIXTURE)
    shape = (1 + manifest["null"], len(manifest["methods"]), len(manifest["fields"]), -1)
    for position, cell in enumerate(manifest["cells"]):
        parts = []
        for first in range(0, manifest["replicates"], cell["piece_length"]):
            name = f"{cell['folder']}/{first:010d}.bin"
            values = np.fromfile(FIXTURE / name, "<f8")
            assert values[-1] == zlib.crc32(name.encode() + values[:-1].tobytes())
            parts.append(values[:-1].reshape(shape))
        fields = dict(zip(manifest["fields"], np.moveaxis(np.block(parts), 2, 0), strict=True))
        fits = study.replicates(position)
        np.testing.assert_array_equal(fields["ld50"].ravel(), fits["ld50_estimate"])
        np.testing.assert_array_equal(fields["status"].ravel() > 0, fits["failure"].notna())
        np.testing.assert_array_equal(fields["curve"].ravel() == 1, fits["curve"] == "step")


def test_the_fixture_can_be_extended(folder):
    old = fp.load_study(FIXTURE)
    new = fp.run_study(old.cells, methods=old.methods, truncate=4, replicates=40, out=folder)
    assert set(new.summary()["replicates"]) == {40}
    kept = [
        study.replicates().query("replicate < 16").reset_index(drop=True) for study in (old, new)
    ]
    assert_frame_equal(*kept, check_exact=True)


def test_a_later_format_is_refused(folder):
    manifest = json.loads((folder / "study.json").read_text()) | {"format_version": 2}
    (folder / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(fp.InputError, match=r"version 2.*Upgrade"):
        fp.load_study(folder)
