"""Writing an order as pain.008 or pain.001, piece by piece.

The text of a line is in the basic character set already, so nothing needs escaping. The file has no line breaks,
because banks disagree on whether they count towards an EBICS signature.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from shared.banking.sepa.mandates import NEW_ACCOUNT
from shared.banking.sepa.orders import Block, Order
from shared.banking.sepa.planning import structured_address

_FORMATS = {
    (True, False): "pain.008.001.08",
    (True, True): "pain.008.001.02",
    (False, False): "pain.001.001.09",
    (False, True): "pain.001.001.03",
}
_BIC_2009 = re.compile(r"[A-Z]{6}[A-Z2-9][A-NP-Z0-9]([A-Z0-9]{3})?")
_NO_BANK = "<FinInstnId><Othr><Id>NOTPROVIDED</Id></Othr></FinInstnId>"


def format_for(order: Order) -> str:
    return _FORMATS[order.is_debit, order.bank_account.sepa_2009]


def _tag(name: str, content: object) -> str:
    return f"<{name}>{content}</{name}>" if content else ""


def _euros(minor: int) -> str:
    return f"{minor // 100}.{minor % 100:02}"


def _sums(count: int, total: int) -> str:
    return f"<NbOfTxs>{count}</NbOfTxs><CtrlSum>{_euros(total)}</CtrlSum>"


def _account(role: str, iban: str) -> str:
    return f"<{role}Acct><Id><IBAN>{iban}</IBAN></Id></{role}Acct>"


def _creditor_id(identifier: str | None) -> str:
    scheme = "<SchmeNm><Prtry>SEPA</Prtry></SchmeNm>"
    return f"<Id><PrvtId><Othr><Id>{identifier}</Id>{scheme}</Othr></PrvtId></Id>" if identifier else ""


def _amendment(old: dict[str, Any] | None) -> str:
    if not old:
        return ""
    details = (
        _tag("OrgnlMndtId", old.get("mandate_reference"))
        + _tag("OrgnlCdtrSchmeId", _tag("Nm", old.get("party_name")) + _creditor_id(old.get("creditor_id")))
        + _tag("OrgnlDbtrAcct", "iban" in old and f"<Id><Othr><Id>{NEW_ACCOUNT}</Id></Othr></Id>")
    )
    return f"<AmdmntInd>true</AmdmntInd><AmdmntInfDtls>{details}</AmdmntInfDtls>"


class Writer:
    def __init__(self, order: Order, *, with_address: bool) -> None:
        self.order, self.account = order, order.bank_account
        self.is_2009 = order.format in (_FORMATS[True, True], _FORMATS[False, True])
        self.own_address = structured_address(order.entity) if with_address else None

    def pieces(self, lines_of: Callable[[Block], Iterable[Any]]) -> Iterator[str]:
        order = self.order
        root = "CstmrDrctDbtInitn" if order.is_debit else "CstmrCdtTrfInitn"
        yield (
            f'<?xml version="1.0" encoding="UTF-8"?><Document xmlns="urn:iso:std:iso:20022:tech:xsd:{order.format}">'
            f"<{root}><GrpHdr><MsgId>{order.message_id}</MsgId><CreDtTm>{order.created_at:%Y-%m-%dT%H:%M:%SZ}</CreDtTm>"
            f"{_sums(order.count, order.total)}<InitgPty><Nm>{order.party_name}</Nm></InitgPty></GrpHdr>"
        )
        for block in order.blocks:
            batch = self.account.batch_debits if order.is_debit else self.account.batch_transfers
            yield (
                f"<PmtInf><PmtInfId>{block.reference}</PmtInfId><PmtMtd>{'DD' if order.is_debit else 'TRF'}</PmtMtd>"
                f"<BtchBookg>{str(batch).lower()}</BtchBookg>{_sums(block.count, block.total)}"
            )
            yield self._debit_terms(block) if order.is_debit else self._transfer_terms(block)
            yield from map(self._debit if order.is_debit else self._transfer, lines_of(block))
            yield "</PmtInf>"
        yield f"</{root}></Document>"

    def _debit_terms(self, block: Block) -> str:
        return (
            f"<PmtTpInf><SvcLvl><Cd>SEPA</Cd></SvcLvl><LclInstrm><Cd>{self.order.scheme}</Cd></LclInstrm>"
            f"<SeqTp>{block.sequence}</SeqTp></PmtTpInf><ReqdColltnDt>{block.day}</ReqdColltnDt>{self._ourselves('Cdtr')}"
            f"<CdtrSchmeId>{_creditor_id(self.order.creditor_id)}</CdtrSchmeId>"
        )

    def _transfer_terms(self, block: Block) -> str:
        day = block.day if self.is_2009 else f"<Dt>{block.day}</Dt>"
        terms = f"<PmtTpInf><SvcLvl><Cd>SEPA</Cd></SvcLvl></PmtTpInf><ReqdExctnDt>{day}</ReqdExctnDt>"
        return terms + self._ourselves("Dbtr")

    def _ourselves(self, role: str) -> str:
        party = self._party(role, self.order.party_name, self.own_address, self.account.iban)
        return f"{party}<{role}Agt>{self._bank(self.account.bic) or _NO_BANK}</{role}Agt><ChrgBr>SLEV</ChrgBr>"

    def _debit(self, line: Any) -> str:
        return (
            f"<DrctDbtTxInf><PmtId><EndToEndId>{line.reference}</EndToEndId></PmtId>"
            f'<InstdAmt Ccy="EUR">{_euros(line.amount)}</InstdAmt><DrctDbtTx><MndtRltdInf>'
            f"<MndtId>{line.mandate_reference}</MndtId><DtOfSgntr>{line.mandate_date}</DtOfSgntr>"
            f"{_amendment(line.amendment)}</MndtRltdInf></DrctDbtTx>"
            f"<DbtrAgt>{self._bank(line.bic) or _NO_BANK}</DbtrAgt>"
            f"{self._party('Dbtr', line.name, line.address, line.iban)}{_tag('RmtInf', _tag('Ustrd', line.text))}"
            "</DrctDbtTxInf>"
        )

    def _transfer(self, line: Any) -> str:
        return (
            f"<CdtTrfTxInf><PmtId><EndToEndId>{line.reference}</EndToEndId></PmtId>"
            f'<Amt><InstdAmt Ccy="EUR">{_euros(line.amount)}</InstdAmt></Amt>{_tag("CdtrAgt", self._bank(line.bic))}'
            f"{self._party('Cdtr', line.name, line.address, line.iban)}{_tag('RmtInf', _tag('Ustrd', line.text))}"
            "</CdtTrfTxInf>"
        )

    def _bank(self, bic: str | None) -> str:
        if self.is_2009:
            return _tag("FinInstnId", _tag("BIC", bic if bic and _BIC_2009.fullmatch(bic) else None))
        return f"<FinInstnId><BICFI>{bic}</BICFI></FinInstnId>" if bic else ""

    def _party(self, role: str, name: str, address: dict[str, Any] | None, iban: str) -> str:
        return f"<{role}><Nm>{name}</Nm>{self._address(address) if address else ''}</{role}>{_account(role, iban)}"

    def _address(self, address: dict[str, Any]) -> str:
        country = _tag("Ctry", address["country"])
        if self.is_2009:
            # The SEPA rules for these formats know address lines only.
            town = f"{address['postal_code']} {address['city']}".strip()
            return _tag("PstlAdr", country + _tag("AdrLine", address["street"]) + _tag("AdrLine", town))
        place = _tag("StrtNm", address["street"]) + _tag("PstCd", address["postal_code"])
        return _tag("PstlAdr", place + _tag("TwnNm", address["city"]) + country)
