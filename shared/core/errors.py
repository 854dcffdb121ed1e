"""The errors that are meant for a person to read."""


class Refusal(Exception):
    """A request that cannot be carried out. The message names the cause; nothing was changed."""


class NotFound(Refusal):
    """The record that was asked for does not exist."""


class Conflict(Refusal):
    """The request is well formed, but the record's present state does not allow it."""
