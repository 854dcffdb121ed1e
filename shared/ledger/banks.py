"""The name of the bank behind an IBAN, from the national bank directories that the library schwifty ships."""

from functools import cache, lru_cache


def bank_name_of(iban: str | None) -> str | None:
    """Return the name of an IBAN's bank, or None if that bank is in no directory."""
    if not iban:
        return None
    # An order may have a hundred thousand IBANs, at few banks. So the account's own digits are left out.
    end = _end_of_bank_code(iban[:2], len(iban))
    return _name(f"{iban[:2]}00{iban[4:end]}".ljust(len(iban), "0"))


@cache
def _end_of_bank_code(country: str, length: int) -> int:
    from schwifty import IBAN  # slow to load, and only mails need it

    try:
        sample = IBAN(country.ljust(length, "0"), allow_invalid=True)
        # Some countries have a check character before the bank code, or as the last one of the branch code.
        return 4 + len(sample.bank_code) + len(sample.branch_code) + 1
    except ValueError:
        return length


@lru_cache(maxsize=50_000)
def _name(iban: str) -> str | None:
    from schwifty import IBAN

    try:
        return IBAN(iban, allow_invalid=True).bank_name
    except ValueError:
        return None
