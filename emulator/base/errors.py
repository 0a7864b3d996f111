"""Errors whose message is written for the user, and is shown with no traceback."""


class FadelineError(Exception):
    """Something failed; the message names the cause."""


class InvalidValueError(FadelineError, ValueError):
    """A setting, name or table is not allowed; nothing was changed."""


class NotFoundError(InvalidValueError):
    """Nothing has that name."""


class ConflictError(FadelineError):
    """The request is valid, but not in the present state."""


class UnavailableError(FadelineError):
    """The request could not be carried out just now, and may be made again."""
