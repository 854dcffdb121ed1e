"""Writing an order's file as pain.008 (direct debits) or pain.001 (credit transfers), piece by piece.

Names and texts were reduced to the basic character set when the order was made, so nothing needs escaping. The file has
no line breaks, because banks disagree on whether those count towards an EBICS signature.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from shared.banking.sepa.mandates import NEW_ACCOUNT
from shared.banking.sepa.orders import Order, PaymentBlock
from shared.banking.sepa.planning import structured_address
from shared.banking.sepa.references import MAY_BE_STRUCTURED, structured_reference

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


def initiator_id(order: Order) -> str | None:
    """Return the id that names us in InitgPty: the bank account's setting, or else what Spanish banks expect.

    For debits they expect the creditor identifier. For transfers they expect the tax number (NIF) and a suffix of
    three digits, which a Spanish creditor identifier holds too.
    """
    account, entity = order.bank_account, order.entity
    chosen = account.debit_initiator_id if order.is_debit else account.transfer_initiator_id
    if chosen or "ES" not in (account.iban[:2], entity.country):
        return chosen
    if order.is_debit:
        return order.creditor_id
    if entity.creditor_id and entity.creditor_id.startswith("ES"):
        suffix = entity.creditor_id[4:7]
        return entity.creditor_id[7:] + (suffix if suffix.isdigit() else "000")
    found = re.fullmatch(r"ES([A-Z0-9]{9})", entity.vat_id or "")
    return f"{found[1]}000" if found else None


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
        self.own_address = structured_address(order.entity, self.account.iban) if with_address else None
        self.is_belgian = self.account.iban.startswith("BE")

    def pieces(self, lines_of: Callable[[PaymentBlock], Iterable[Any]]) -> Iterator[str]:
        order = self.order
        root = "CstmrDrctDbtInitn" if order.is_debit else "CstmrCdtTrfInitn"
        yield (
            f'<?xml version="1.0" encoding="UTF-8"?><Document xmlns="urn:iso:std:iso:20022:tech:xsd:{order.format}">'
            f"<{root}><GrpHdr><MsgId>{order.message_id}</MsgId><CreDtTm>{order.created_at:%Y-%m-%dT%H:%M:%SZ}</CreDtTm>"
            f"{_sums(order.count, order.total)}{self._initiator()}</GrpHdr>"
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

    def _initiator(self) -> str:
        identifier = initiator_id(self.order)
        scheme = "<SchmeNm><Prtry>SEPA</Prtry></SchmeNm>" if identifier == self.order.creditor_id else ""
        named = f"<Id><OrgId><Othr><Id>{identifier}</Id>{scheme}</Othr></OrgId></Id>" if identifier else ""
        return f"<InitgPty><Nm>{self.order.party_name}</Nm>{named}</InitgPty>"

    def _debit_terms(self, block: PaymentBlock) -> str:
        return (
            f"<PmtTpInf><SvcLvl><Cd>SEPA</Cd></SvcLvl><LclInstrm><Cd>{self.order.scheme}</Cd></LclInstrm>"
            f"<SeqTp>{block.sequence}</SeqTp></PmtTpInf><ReqdColltnDt>{block.day}</ReqdColltnDt>{self._ourselves('Cdtr')}"
            f"<CdtrSchmeId>{_creditor_id(self.order.creditor_id)}</CdtrSchmeId>"
        )

    def _transfer_terms(self, block: PaymentBlock) -> str:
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
            f"{self._party('Dbtr', line.name, line.address, line.iban)}{self._remittance(line)}"
            "</DrctDbtTxInf>"
        )

    def _transfer(self, line: Any) -> str:
        return (
            f"<CdtTrfTxInf><PmtId><EndToEndId>{line.reference}</EndToEndId></PmtId>"
            f'<Amt><InstdAmt Ccy="EUR">{_euros(line.amount)}</InstdAmt></Amt>{_tag("CdtrAgt", self._bank(line.bic))}'
            f"{self._party('Cdtr', line.name, line.address, line.iban)}{self._remittance(line)}"
            "</CdtTrfTxInf>"
        )

    def _remittance(self, line: Any) -> str:
        text = line.text
        if MAY_BE_STRUCTURED.match(text) and (
            found := structured_reference(text, in_belgium=self.is_belgian or line.iban.startswith("BE"))
        ):
            kind = f"<Tp><CdOrPrtry><Cd>SCOR</Cd></CdOrPrtry><Issr>{found[0]}</Issr></Tp>"
            return f"<RmtInf><Strd><CdtrRefInf>{kind}<Ref>{found[1]}</Ref></CdtrRefInf></Strd></RmtInf>"
        return f"<RmtInf><Ustrd>{text}</Ustrd></RmtInf>" if text else ""

    def _bank(self, bic: str | None) -> str:
        if self.is_2009:
            return _tag("FinInstnId", _tag("BIC", bic if bic and _BIC_2009.fullmatch(bic) else None))
        return f"<FinInstnId><BICFI>{bic}</BICFI></FinInstnId>" if bic else ""

    def _party(self, role: str, name: str, address: dict[str, Any] | None, iban: str) -> str:
        return f"<{role}><Nm>{name}</Nm>{self._address(address) if address else ''}</{role}>{_account(role, iban)}"

    def _address(self, address: dict[str, Any]) -> str:
        place = _tag("StrtNm", address["street"]) + _tag("PstCd", address["postal_code"])
        return _tag("PstlAdr", place + _tag("TwnNm", address["city"]) + _tag("Ctry", address["country"]))
