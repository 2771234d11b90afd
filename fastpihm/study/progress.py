"""The progress bar of a long run."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, done: int = 0, *, wanted: bool
) -> Iterator[Callable[[int], object]]:
    """A function to call with each number of replicates done. Silent unless on a terminal."""
    if not wanted:
        yield lambda replicates: None
        return
    from tqdm.auto import tqdm

    with tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=" replicates",
        unit_scale=True,
        smoothing=0.05,  # cells differ in cost, so the time left needs a long memory
        disable=None,
    ) as bar:
        yield bar.update
