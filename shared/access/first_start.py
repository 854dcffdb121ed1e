"""The first administrator, made with a token that only the server's console shows and that works once."""

import hmac

from sqlalchemy import select

from shared.access.users import Role, User, add_user
from shared.core.db import db, exclusively, transaction
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.keys import keyring
from shared.core.preferences import Preference
from shared.core.settings import settings

CHECKLIST_HIDDEN = Preference("checklist_hidden", False)


def is_first_start() -> bool:
    return db.session.scalar(select(User.id).limit(1)) is None


def _token() -> str:
    return keyring().derive(keyring().current_id, "first start", 16).hex()


def first_start_hint() -> str | None:
    if not is_first_start():
        return None
    return f"To create the first administrator, open {settings().base_url}/office/ and enter the token {_token()}"


def add_first_administrator(token: str, email: str, password: str, name: str | None) -> User:
    with transaction():
        exclusively("users")
        if not is_first_start() or not hmac.compare_digest(token.strip().encode(), _token().encode()):
            raise Refusal(_("This is not the token that the console shows."))
        return add_user(email, password, Role.ADMIN, name)
