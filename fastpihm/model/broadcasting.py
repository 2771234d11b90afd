"""Arguments that may be numbers or arrays, and combine by NumPy's rules."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fastpihm.kernels.jit import Floats
from fastpihm.model import checks
from fastpihm.model.errors import InputError

Values: TypeAlias = float | Floats


def checked(name: str, values: object, check: Callable[[object], float]) -> Values:
    """A float or an array, all within the range that ``check`` allows one number."""
    if np.isscalar(values) or values is None:
        return check(values)
    array = checks.numbers_array(name, values)
    if array.size:
        check(float(array.min()))  # NaN, if there is any
        check(float(array.max()))
    return scalar_or_array(array)


def check_shapes(**arguments: Values) -> None:
    """Refuse arrays that do not broadcast together."""
    shapes = {name: each.shape for name, each in arguments.items() if isinstance(each, np.ndarray)}
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"These shapes do not broadcast together: {listed}. Give arrays of one shape, or "
            "add an axis for every combination, as in x[:, None]."
        ) from None


def elementwise(kernel: Callable[..., None], *arguments: Values) -> Floats:
    """What a kernel of flat arrays writes, in the shape to which the arguments broadcast."""
    arrays = np.broadcast_arrays(*arguments)
    out = np.empty(arrays[0].shape)
    kernel(*(array.flatten() for array in arrays), out.reshape(-1))
    return out


def scalar_or_array(values: Values) -> Values:
    """A float in place of an array with no axes."""
    return values if np.ndim(values) else float(values)
