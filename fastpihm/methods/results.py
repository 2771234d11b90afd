"""What the methods' results share."""

from collections.abc import Iterable


def short_repr(result: object, names: Iterable[str]) -> str:
    """The class and these fields, to four figures, and how many notes there are to read."""
    values = ((name, getattr(result, name)) for name in names)
    parts = [f"{name}={v:.4g}" if isinstance(v, float) else f"{name}={v!r}" for name, v in values]
    if notes := getattr(result, "notes", ()):
        parts.append(f"notes=<{len(notes)}>")
    return f"{type(result).__name__}({', '.join(parts)})"
