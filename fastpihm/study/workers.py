"""Spreading pieces over threads, processes or a cluster, through joblib."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator

from fastpihm.kernels.jit import Floats
from fastpihm.methods.optimizers import NEWTON
from fastpihm.model.curves import Logistic
from fastpihm.model.errors import InputError
from fastpihm.study.design import Settings
from fastpihm.study.pieces import Piece, compute
from fastpihm.study.scenario import Scenario
from fastpihm.version import __version__

_WAVE = 128  # pieces for each worker: the most that can pile up in memory behind a slow disk
_CLUSTER_PATIENCE = 600.0  # seconds; joblib waits for ever on a task that Dask has given up
_WARM_UP = Piece(Scenario(500, 2.0, 1.0, Logistic(10, 5)), range(1))


def compute_all(
    pieces: Iterator[Piece], settings: Settings, n_jobs: int, keep: Callable[[Piece, Floats], None]
) -> None:
    """Compute the pieces in any order, and call ``keep`` on each from this thread."""
    from joblib import Parallel, delayed, parallel

    # SciPy's optimisers hold the GIL. A backend that the user has configured overrides this hint.
    prefer = "threads" if settings.optimizer == NEWTON else "processes"
    backend, _ = parallel.get_active_backend(prefer=prefer)
    if not backend.supports_return_generator:
        raise InputError(
            f"joblib's {type(backend).__name__} cannot hand results back as they finish. "
            "Use the threading, loky or dask backend."
        )
    if not getattr(backend, "uses_threads", False):
        compute(_WARM_UP, settings)  # fills the disk cache, or every process would compile at once
    patience = _CLUSTER_PATIENCE if hasattr(backend, "client") else None
    with (
        _explaining_cluster_faults(),
        Parallel(n_jobs, prefer=prefer, return_as="generator_unordered", timeout=patience) as pool,
    ):
        while wave := list(itertools.islice(pieces, _WAVE * backend.effective_n_jobs(n_jobs))):
            results = pool(delayed(_work)(piece, settings, __version__) for piece in wave)
            try:
                for piece, outcome in results:
                    if isinstance(outcome, Exception):
                        raise outcome
                    keep(piece, outcome)
            finally:
                with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled
                    results.close()


def _work(piece: Piece, settings: Settings, version: str) -> tuple[Piece, Floats | Exception]:
    if version != __version__:
        return piece, InputError(
            f"A worker has fastpihm {__version__}, but this is {version}. "
            "Install the same version on every machine."
        )
    return piece, compute(piece, settings)


@contextlib.contextmanager
def _explaining_cluster_faults() -> Iterator[None]:
    import multiprocessing
    from concurrent.futures import CancelledError

    try:
        yield
    except multiprocessing.TimeoutError:
        raise TimeoutError(
            f"The cluster has returned nothing for {_CLUSTER_PATIENCE:g} seconds. Check that its "
            "scheduler is up and that its workers can import fastpihm, then run again."
        ) from None
    except CancelledError:
        raise ConnectionError(
            "The Dask scheduler was lost, or cancelled the work. Check that it is up, then run "
            "again: a study's folder keeps what was finished."
        ) from None
