"""Logging, with what must never be in a log taken out: links, secrets and whole IBANs."""

import json
import logging
import os
import re
from datetime import UTC, datetime
from typing import Any

from shared.core.outages import outage_behind

_HIDDEN = (
    (re.compile(r"/pay/(back/)?[\w%=-]{16,}"), r"/pay/\1…"),
    (re.compile(r"/(account|reset|first-start)/[\w.%-]{16,}"), r"/\1/…"),
    (re.compile(r"(/(?:pay|account|office|api)\b[^\s?\"]*)\?[^\s\"]+"), r"\1?…"),
    (re.compile(r"\b(sk|rk|whsec|live|test|tp)_[A-Za-z0-9_-]{16,}"), r"\1_…"),
    (re.compile(r"(://[^\s:/@]*):[^\s@]+@"), r"\1:…@"),
    (re.compile(r"\b(?!TP)([A-Z]{2}\d{2})(?: ?[A-Z0-9]){7,26}((?: ?[A-Z0-9]){4})\b"), r"\1…\2"),
    (re.compile(r"\x1b\[[\d;]*m"), ""),
)


def redacted(text: str) -> str:
    for pattern, replacement in _HIDDEN:
        text = pattern.sub(replacement, text)
    return text


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def formatException(self, ei: Any) -> str:
        return outage_behind(ei[1]) or super().formatException(ei)

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": redacted(super().format(record)),
        }
        return json.dumps(line, ensure_ascii=False) if self.as_json else " ".join(line.values())


def configure_logging() -> None:
    """Log to standard error, unless the host program has set logging up itself."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=os.environ.get("TALLYPORT_LOG_FORMAT") == "json"))
    quiet = os.environ.get("TALLYPORT_LOG_LEVEL", "").lower() == "warning"
    logging.basicConfig(level=logging.WARNING if quiet else logging.INFO, handlers=[handler])
    for talkative in ("alembic", "apscheduler", "httpx"):
        logging.getLogger(talkative).setLevel(logging.WARNING)
