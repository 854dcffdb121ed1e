"""Rotating the keys."""

from sqlalchemy import select, update

from shared.core.audit import Action
from shared.core.db import Base, db, exclusively, transaction
from shared.core.i18n import N_
from shared.core.installation import KnownKey, remember_keys
from shared.core.keys import keyring

ROTATED = Action("keys.rotated", N_("A new key is in use"))


def rotate_keys() -> tuple[int, int]:
    """Add a key and encrypt every stored secret with it. Returns its id, and how many secrets there are.

    The old keys stay, because links that were sent out need them.
    """
    with transaction():
        exclusively("keys")
        key_id, count = keyring().add_key(), 0
        remember_keys()
        for table in Base.metadata.tables.values():
            for column in (column for column in table.columns if column.name.startswith("sealed_")):
                for row_id, sealed in db.session.execute(select(table.c.id, column).where(column != "")).all():
                    unchanged = update(table).where(table.c.id == row_id, column == sealed)
                    db.session.execute(unchanged.values({column: keyring().reseal(sealed)}))
                    count += 1
        ROTATED.record_ids(KnownKey, [key_id])
    return key_id, count
