"""The error for input that a user can correct."""


class InputError(ValueError):
    """Bad input. The message is one line that names the cause."""
