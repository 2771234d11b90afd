"""The error that bad input raises, and the warning that doubtful input gives."""


class InputError(ValueError):
    """The input cannot be used. The message names the value and the remedy."""


class InputWarning(UserWarning):
    """The input was used, but something in it was left out, was changed or needs checking."""
