"""Sending a study's work to a Dask scheduler."""

import contextlib
from collections.abc import Iterator

from fastpihm.model.errors import InputError

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 600  # a batch queue can take this long to start the first worker


@contextlib.contextmanager
def dask_cluster(address: str) -> Iterator[None]:
    """Within this block, studies run on the workers of the scheduler at this address."""
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check that it is running, "
            "and give the address that it printed, like tcp://127.0.0.1:8786."
        ) from None
    with client, parallel_config(backend="dask", wait_for_workers_timeout=_WORKER_SECONDS):
        yield
