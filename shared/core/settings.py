"""The installation's settings, which come from the environment."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self, cast
from urllib.parse import urlsplit

from flask import current_app

from shared.core.errors import Refusal

_ROOT = Path(__file__).resolve().parents[2]
# A wheel keeps static/ and translations/ in a folder of their own; a checkout has them at the top.
ASSETS = _ROOT / "tallyport_assets" if (_ROOT / "tallyport_assets").is_dir() else _ROOT


@dataclass(frozen=True)
class Settings:
    home: Path
    database_url: str
    base_url: str = "http://127.0.0.1:8000"
    smtp_url: str | None = None
    broker_url: str | None = None
    proxies: int = 0  # how many reverse proxies stand in front, and may say who the client is
    private_webhooks: bool = False  # whether outgoing webhooks may go to private addresses
    backup_folder: Path | None = None
    backups_kept: int = 14
    # `serve` makes links with its own port if no address is set. The installation is still known by the default one.
    own_port: bool = False

    @classmethod
    def from_environment(cls, environ: Mapping[str, str] = os.environ) -> Self:
        home = Path(environ.get("TALLYPORT_HOME") or "instance").expanduser().resolve()
        backups = environ.get("TALLYPORT_BACKUP_DIR")
        return cls(
            home=home,
            database_url=_with_driver(environ.get("TALLYPORT_DATABASE_URL") or f"sqlite:///{home / 'tallyport.db'}"),
            base_url=_checked_address(environ.get("TALLYPORT_BASE_URL") or cls.base_url),
            smtp_url=environ.get("TALLYPORT_SMTP_URL") or None,
            broker_url=environ.get("TALLYPORT_BROKER_URL") or None,
            proxies=_checked_count(environ, "TALLYPORT_PROXIES", cls.proxies),
            private_webhooks=environ.get("TALLYPORT_PRIVATE_WEBHOOKS", "").lower() in ("1", "true", "yes"),
            backup_folder=Path(backups).expanduser().resolve() if backups else None,
            backups_kept=_checked_count(environ, "TALLYPORT_BACKUP_KEEP", cls.backups_kept, least=1),
        )

    @property
    def known_as(self) -> str:
        """The address by which a copy of the installation is told from the original."""
        return Settings.base_url if self.own_port else self.base_url

    @property
    def is_https(self) -> bool:
        return self.base_url.startswith("https://")


def settings() -> Settings:
    return cast(Settings, current_app.extensions["tallyport.settings"])


def _with_driver(url: str) -> str:
    scheme, _, rest = url.partition("://")
    if scheme in ("postgres", "postgresql", "postgresql+psycopg"):
        return f"postgresql+psycopg://{rest}"
    if scheme != "sqlite":
        raise Refusal("TALLYPORT_DATABASE_URL must start with sqlite:/// or postgresql://.")
    return url


def _checked_count(environ: Mapping[str, str], name: str, default: int, least: int = 0) -> int:
    text = environ.get(name) or str(default)
    if not text.isdecimal() or int(text) < least:
        raise Refusal(f"{name} must be a number such as {default or 1}, not {text!r}.")
    return int(text)


def _checked_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.netloc or parts.path.strip("/"):
        raise Refusal(f"TALLYPORT_BASE_URL must be an address such as https://pay.example.com, not {url!r}.")
    return url.rstrip("/")
