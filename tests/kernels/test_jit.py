import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastpihm.kernels

KERNELS = Path(fastpihm.kernels.__file__).resolve().parent
SOURCES = {
    "inner": "from fastpihm.kernels.jit import helper\n@helper\ndef inner(): return 1\n",
    "middle": "from fastpihm.kernels.inner import inner\nfrom fastpihm.kernels.jit import helper\n"
    "@helper\ndef middle(): return inner()\n",
    "outer": "from fastpihm.kernels.jit import kernel\nfrom fastpihm.kernels.middle import middle\n"
    "@kernel\ndef outer(): return middle()\n",
}
CALL = "from fastpihm.kernels.outer import outer; print(outer(), len(outer.stats.cache_hits))"


def test_the_top_level_name_is_refused(monkeypatch):
    monkeypatch.syspath_prepend(KERNELS.parent)
    with pytest.raises(ImportError, match=r"as fastpihm\.kernels"):
        importlib.import_module("kernels")


def test_the_cache_is_used_until_a_distant_callee_changes(tmp_path):
    folder = tmp_path / "fastpihm" / "kernels"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    shutil.copy(KERNELS / "jit.py", folder)
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)

    def answer_and_cache_hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert answer_and_cache_hits() == ["1", "0"]
    assert answer_and_cache_hits() == ["1", "1"]
    (folder / "inner.py").write_text(SOURCES["inner"].replace("return 1", "return 2"))
    assert answer_and_cache_hits() == ["2", "0"]


def test_kernels_import_each_other_only_in_the_form_that_the_cache_follows():
    other_forms = re.compile(
        r"^(?:import fastpihm|from \.|from fastpihm(?!\.kernels\.[\w.]+ import)| +from fastpihm).*",
        re.MULTILINE,
    )
    sources = [path.read_text() for path in KERNELS.rglob("*.py")]
    assert sources
    assert [line for source in sources for line in other_forms.findall(source)] == []
