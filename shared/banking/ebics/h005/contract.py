"""Reading the bank's list of the accounts and services that it has set up for a subscriber (HTD)."""

from dataclasses import dataclass

from shared.banking.ebics.h005.documents import Element, every, one, optional, parse, text
from shared.banking.ebics.h005.services import Service


@dataclass(frozen=True)
class Account:
    iban: str
    bic: str
    currency: str
    holder: str


@dataclass(frozen=True)
class Permission:
    order_type: str  # BTU or BTD
    service: Service
    signature_class: str  # E, A, B or T; empty for a download
    description: str


@dataclass(frozen=True)
class Contract:
    customer: str
    accounts: list[Account]
    permissions: list[Permission]


def read_contract(content: bytes) -> Contract:
    """Read the bank's answer to HTD. Accounts without an IBAN are left out."""
    root = parse(content)
    partner = one(root, "PartnerInfo")
    descriptions = {_offer(info): text(info, "Description") for info in every(partner, "OrderInfo")}
    permissions = {}
    # A permission is repeated for each account that it applies to.
    for granted in every(root, "UserInfo/Permission"):
        order_type, service = offer = _offer(granted)
        if service:
            level = granted.get("AuthorisationLevel", "")
            permissions[offer] = Permission(order_type, service, level, descriptions.get(offer, ""))
    accounts = [
        Account(
            iban,
            _international(info, "BankCode"),
            info.get("Currency", "EUR"),
            text(info, "AccountHolder"),
        )
        for info in every(partner, "AccountInfo")
        if (iban := _international(info, "AccountNumber"))
    ]
    return Contract(text(partner, "AddressInfo/Name"), accounts, list(permissions.values()))


def _offer(info: Element) -> tuple[str, Service | None]:
    service = optional(info, "Service")
    return text(info, "AdminOrderType"), None if service is None else Service.from_element(service)


def _international(account: Element, tag: str) -> str:
    found = (number.text or "" for number in every(account, tag) if number.get("international") in ("true", "1"))
    return "".join(next(found, "").split()).upper()
