"""Errors that a user can mend. Their messages say where, what and what to do."""


class InputError(ValueError):
    """Bad input or usage. The command exits 2 on it, and the service answers 4xx."""


class UnsuitableError(InputError):
    """A valid policy that cannot run on this data: it is too wide, or lacks arm features."""
