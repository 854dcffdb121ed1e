"""The record of a buyer's visit to a provider."""

import secrets
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import ref
from shared.core.db import Record, db
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider


def new_return_token() -> str:
    return secrets.token_urlsafe(18)


class Checkout(Record):
    __tablename__ = "checkouts"

    payment_id: Mapped[int] = mapped_column(ref("payments"), unique=True)
    provider_id: Mapped[int] = mapped_column(ref("providers"))
    link_id: Mapped[str] = mapped_column(index=True)
    return_token: Mapped[str] = mapped_column(unique=True)  # the provider gets this in place of the link
    request: Mapped[dict[str, Any]] = mapped_column()  # as first sent, so that a repeat is the same request
    consent: Mapped[dict[str, Any] | None] = mapped_column()  # set if the token is to be saved
    part: Mapped[int | None]  # the amount, if the buyer chose to pay less than their selection
    provider_checkout_id: Mapped[str | None] = mapped_column(index=True)
    refused_ids: Mapped[list[Any] | None] = mapped_column()  # the provider's ids of the attempts that failed
    url: Mapped[str | None]
    client_secret: Mapped[str | None]
    expires_at: Mapped[datetime | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    payment: Mapped[Payment] = relationship(viewonly=True)
    provider: Mapped[Provider] = relationship(viewonly=True)


def checkout_of(payment: Payment) -> Checkout | None:
    return db.session.scalar(
        select(Checkout).filter_by(payment_id=payment.id).execution_options(populate_existing=True)
    )


def returning_from(return_token: str) -> Checkout | None:
    return db.session.scalar(select(Checkout).filter_by(return_token=return_token))
