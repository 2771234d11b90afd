import gc
import importlib
import re
from pathlib import Path
from typing import NamedTuple

import numba
import pytest
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

import fastpihm.kernels
from fastpihm.kernels.jit import by_type, helper, kernel

KERNELS = Path(fastpihm.kernels.__file__).resolve().parent

SEARCH = """
    from fastpihm.kernels.jit import by_type, kernel
    @by_type
    def evaluate(x, data): return x
    @kernel
    def search(x, data): return evaluate(x, data)
"""
DESIGN = """
    from collections import namedtuple
    from fastpihm.kernels.search import evaluate, search
    Data = namedtuple("{0}", "value")
    {0} = Data
    @evaluate.register(Data)
    def _evaluate(x, data): return x {1} data.value
    def run(): return search(6, Data(3))
"""
RUN = "from fastpihm.kernels import {0}; print({0}.run());"


class Shift(NamedTuple):
    by: float


@by_type
def moved(x, how):
    return x


@moved.register(Shift)
def _shifted(x, how):
    return x + how.by


def test_the_top_level_name_is_refused(monkeypatch):
    monkeypatch.syspath_prepend(KERNELS.parent)
    with pytest.raises(ImportError, match=r"as fastpihm\.kernels"):
        importlib.import_module("kernels")


def test_kernels_import_each_other_only_in_the_form_that_the_cache_follows():
    other_forms = re.compile(
        r"^(?:import fastpihm|from \.|from fastpihm(?!\.kernels\.[\w.]+ import)| +from fastpihm).*",
        re.MULTILINE,
    )
    sources = [path.read_text() for path in KERNELS.rglob("*.py")]
    assert sources
    assert [line for source in sources for line in other_forms.findall(source)] == []


def test_a_helper_is_compiled_once_and_optimised_only_inside_its_kernel(cache_folder):
    @helper
    def times(x, factor):
        return x * factor

    @kernel
    def fivefold(x):
        return times(x, 2) + times(x, 3)

    assert fivefold(7) == 35
    (signature,) = times.dispatcher.signatures
    alone = times.dispatcher.inspect_llvm(signature)
    assert "define available_externally" in alone
    assert "br label" in alone  # a jump to the next line, which any optimisation removes


def test_a_kernel_is_not_compiled_again_inside_another(cache_folder):
    @kernel
    def scaled(x):
        return 12345 * x

    @kernel
    def caller(x):
        return scaled(x) + 1

    assert caller(2) == 24691
    assert "12345" in scaled.inspect_llvm(scaled.signatures[0])
    assert not re.search(r"\b12345\b", caller.inspect_llvm(caller.signatures[0]))


def test_numbas_rewrites_are_skipped(cache_folder):
    compiled = kernel(lambda x: x + 1)
    assert compiled(1) == 2
    (passes,) = compiled.get_metadata(compiled.signatures[0])["pipeline_times"].values()
    names = {name.split("_", 1)[1] for name in passes}
    assert "nopython_type_inference" in names
    assert not names & {InlineClosureLikes.name(), NopythonRewrites.name()}


@pytest.mark.parametrize("enabled", [True, False])
def test_even_a_failed_compilation_leaves_the_collector_as_it_was(cache_folder, enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            kernel(lambda x: x.no_such_field)(1)
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_by_type_picks_the_same_body_compiled_and_in_python(cache_folder):
    def both(x, shift):
        return moved(x, shift), moved(x, (1.0,))

    assert kernel(both)(1.0, Shift(2.0)) == both(1.0, Shift(2.0)) == (3.0, 1.0)


def test_a_body_is_refused_away_from_its_type():
    with pytest.raises(TypeError, match="in the module of Path"):
        moved.register(Path)(lambda x, how: x)


def test_cached_code_follows_each_registered_body(package):
    package.write(search=SEARCH, plus=DESIGN.format("Plus", "+"), less=DESIGN.format("Less", "-"))
    # Two processes compile for tuples of the same shape, and a third loads both.
    assert package.run(RUN.format("plus")) + package.run(RUN.format("less")) == ["9", "3"]
    assert package.run(RUN.format("plus") + RUN.format("less")) == ["9", "3"]
    package.write(plus=DESIGN.format("Plus", "*"))
    assert package.run(RUN.format("plus")) == ["18"]
    assert package.run(RUN.format("plus"), NUMBA_DISABLE_JIT="1") == ["18"]
