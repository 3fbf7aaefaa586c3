"""Refusals that are not about the request's content; for those see the engine's `InputError`."""

from doeservice.engine.core.errors import Location


class RefusalError(Exception):
    def __init__(self, message: str, location: Location = ()) -> None:
        super().__init__(message)
        self.location = location


class NotFoundError(RefusalError):
    """There is no such thing in the caller's workspace."""


class ConflictError(RefusalError):
    """The request contradicts what is stored."""


class BusyError(RefusalError):
    """The caller has too much under way, and should try again later."""
