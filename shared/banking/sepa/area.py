"""Which accounts SEPA reaches, and for which of them a payment needs the BIC and an address."""

_EEA = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK"
_OTHERS = "AD AL CH GB GI MC MD ME MK RS SM VA"
_SEPA_COUNTRIES = frozenset(f"{_EEA} {_OTHERS}".split())
_OUTSIDE_EEA = frozenset(_OTHERS.split())


def in_sepa(iban: str) -> bool:
    return iban[:2] in _SEPA_COUNTRIES


def outside_eea(iban: str, bic: str | None) -> bool:
    """Whether a bank is outside the EEA. St Pierre and Miquelon has French IBANs, so there only the BIC shows it."""
    return iban[:2] in _OUTSIDE_EEA or (bic or "")[4:6] == "PM"
