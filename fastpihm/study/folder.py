"""A study's folder: who may write to it, and what a new run may change."""

import contextlib
import logging
import os
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from fastpihm.model.errors import InputError
from fastpihm.study.design import Design
from fastpihm.study.disk import DiskStore, write_atomically
from fastpihm.study.manifest import Manifest, current_versions, encode, read_manifest
from fastpihm.study.result import Study

MANIFEST, SUMMARY, LOCK = "study.json", "summary.csv", "study.lock"

_log = logging.getLogger("fastpihm")


def load_study(out: str | os.PathLike[str]) -> Study:
    """The study in a folder, as far as it has got. It may still be running; nothing is written."""
    folder = as_folder(out)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} has no {MANIFEST}. Give a folder that a study was run into.")
    manifest = read_manifest(folder / MANIFEST)
    store = DiskStore(folder, manifest.design, manifest.lengths)
    _find_pieces(store, "Left out; run the study again to recompute")
    done, total = store.count(), len(store.design.cells) * store.design.replicates
    if done < total:
        _report(
            store,
            f"The study is unfinished, with {done:,} of its {total:,} replicates. "
            "Run it again to finish it.",
        )
    _compare_versions(store, manifest.versions)
    return Study(store)


def as_folder(out: object) -> Path:
    """The path of a folder, which need not exist yet."""
    if not isinstance(out, str | os.PathLike) or out == "":
        raise InputError(f"out must be the path of a folder, not {out!r:.60}.")
    folder = Path(out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the study.")
    return folder


@contextlib.contextmanager
def claim(folder: Path, design: Design, *, any_seed: bool) -> Iterator[DiskStore]:
    """The folder's store, for this run alone. With ``any_seed``, a stored seed is taken over."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)  # the system releases it however the process ends
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or give another folder."
        ) from None
    try:
        yield _open_for_writing(folder, design, any_seed)
    finally:
        lock.release()


def write_summary(study: Study, folder: Path) -> None:
    """Write the summary of a finished study."""
    text = study.summary().to_csv(index=False, lineterminator="\n")
    write_atomically(folder / SUMMARY, text.encode(), durable=True)


def _open_for_writing(folder: Path, design: Design, any_seed: bool) -> DiskStore:
    if (folder / MANIFEST).exists():
        stored = read_manifest(folder / MANIFEST)
        if any_seed:
            settings = replace(design.settings, seed=stored.design.settings.seed)
            design = replace(design, settings=settings)
        if differences := list(_differences(stored.design, design)):
            raise InputError(
                f"{folder} holds a different study: {'; '.join(differences)}. "
                "A run may only add cells or replicates. Match it, or give another folder."
            )
        store, versions = DiskStore(folder, design, stored.lengths), stored.versions
    else:
        store, versions = DiskStore(folder, design, {}), []
        _refuse_strangers(store)
    _find_pieces(store, "Recomputing")
    if any(store.missing()):
        (folder / SUMMARY).unlink(missing_ok=True)  # so that one is never out of date
        if (current := current_versions(design.settings)) not in versions:
            versions = [*versions, current]
    _compare_versions(store, versions)
    manifest = encode(Manifest(design, store.lengths, versions))
    write_atomically(folder / MANIFEST, manifest, durable=True)
    return store


def _differences(stored: Design, wanted: Design) -> Iterator[str]:
    """Each way in which the wanted design is neither the stored one nor an extension of it."""
    old, new = (asdict(design.settings) | {"alpha": design.alpha} for design in (stored, wanted))
    for name in old:
        if old[name] != new[name]:
            yield f"it has {name}={old[name]!r}, not {new[name]!r}"
    if stored.replicates > wanted.replicates:
        yield f"it has {stored.replicates:,} replicates, not {wanted.replicates:,}"
    kept = set(wanted.cells)
    if dropped := [cell for cell in stored.cells if cell not in kept]:
        yield f"this run lacks {len(dropped):,} of its cells, such as {dropped[0]}"


def _refuse_strangers(store: DiskStore) -> None:
    """With no manifest to go by, write only where nothing but this study's own work is at risk."""
    found = {f"pieces/{path.name}" for path in store.folder.glob("pieces/*")}
    strangers = found - set(store.cell_folders.values())
    if not found and (store.folder / SUMMARY).exists():
        strangers.add(SUMMARY)
    if strangers:
        raise InputError(
            f"{store.folder} already holds {min(strangers)}, which is not from this study. "
            "Give another folder."
        )


def _find_pieces(store: DiskStore, action: str) -> None:
    if damaged := store.find_pieces():
        others = f" and {len(damaged) - 3:,} more" if len(damaged) > 3 else ""
        _report(store, f"Found damaged pieces. {action}: {', '.join(damaged[:3])}{others}.")


def _compare_versions(store: DiskStore, versions: list[dict[str, str]]) -> None:
    current = current_versions(store.design.settings)
    changes = {
        f"{name} {value} (now {current.get(name)})"
        for entry in versions
        for name, value in entry.items()
        if current.get(name) != value
    }
    if changes:
        _report(
            store,
            f"Stored pieces were computed with {', '.join(sorted(changes))}. They are valid "
            "replicates, but a fresh run, or Study.sample, may not give the same numbers.",
        )


def _report(store: DiskStore, note: str) -> None:
    store.notes.append(note)
    _log.warning("fastpihm: %s", note)  # now, not at the end of a night's run
