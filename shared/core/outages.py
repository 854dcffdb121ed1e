"""Failures of the machine, such as a full disk. They get one plain sentence where a bug would get a traceback."""

import errno

from shared.core.i18n import N_

DISK_FULL = N_("The disk is full or cannot be written to. Free some space, and try again. Nothing is half done.")
OUT_OF_MEMORY = N_("The machine has run out of memory. Split the input or add memory, and try again.")
NO_DATABASE = N_("The database cannot be reached. Try again when it is back.")

_SQLITE_CODES = ("SQLITE_FULL", "SQLITE_IOERR")
_POSTGRES_STATES = {"53100": DISK_FULL, "53200": OUT_OF_MEMORY, "57P01": NO_DATABASE, "57P03": NO_DATABASE}


def outage_behind(error: BaseException | None) -> str | None:
    """The English sentence for the failure of the machine that led to this error, or None if there was none."""
    while error is not None:
        if isinstance(error, MemoryError):
            return OUT_OF_MEMORY
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return DISK_FULL
        if str(getattr(error, "sqlite_errorname", "")).startswith(_SQLITE_CODES):
            return DISK_FULL
        if sentence := _POSTGRES_STATES.get(getattr(error, "sqlstate", None) or ""):
            return sentence
        if getattr(error, "connection_invalidated", False):
            return NO_DATABASE
        error = error.__cause__ or error.__context__
    return None
