"""The progress bar of a long run."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, done: int = 0, *, wanted: bool, unit: str = "replicates"
) -> Iterator[Callable[[int], object]]:
    """A function to call with each number of units done. Silent unless on a terminal."""
    if not wanted:
        yield lambda replicates: None
        return
    from tqdm.auto import tqdm

    with tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=f" {unit}",
        unit_scale=total >= 1000,
        smoothing=0.05,  # cells differ in cost, so the time left needs a long memory
        disable=None,
    ) as bar:
        yield bar.update
