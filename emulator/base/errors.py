"""Errors whose message is written for the user. They are shown without a traceback."""


class FadelineError(Exception):
    """Something failed; the message names the cause."""


class InvalidValueError(FadelineError, ValueError):
    """A setting, name or table is not allowed; nothing was changed."""


class NotFoundError(InvalidValueError):
    """Nothing has that name."""


class ConflictError(FadelineError):
    """The request is valid, but not in the present state."""


class UnavailableError(FadelineError):
    """The request cannot be carried out now. It may be repeated later."""
