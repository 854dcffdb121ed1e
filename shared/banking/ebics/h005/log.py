"""Reading the customer log (HAC), in which the bank records what happened to each order."""

from dataclasses import dataclass
from enum import StrEnum, auto

from shared.banking.ebics.h005.documents import Element, every, parse, text


class Verdict(StrEnum):
    RECEIVED = auto()
    AWAITING_SIGNATURES = auto()
    # The upload's signature was wrong or not enough. Unless the order is passed on to signers, it ends as rejected.
    FAULTED = auto()
    RELEASED = auto()
    REJECTED = auto()
    NOT_RECEIVED = auto()
    DUPLICATE = auto()  # The bank had the file before. This says nothing about what became of that earlier upload.


_VERDICTS = {
    ("FILE_UPLOAD", "TS01"): Verdict.RECEIVED,
    ("FILE_UPLOAD", "TA01"): Verdict.NOT_RECEIVED,
    ("VEU_FORWARDING", "DS06"): Verdict.AWAITING_SIGNATURES,
    ("VEU_VERIFICATION_END", "DS05"): Verdict.RELEASED,
    ("VEU_CANCEL_ORDER", "DS02"): Verdict.REJECTED,
}
_BY_CODE = {"AM05": Verdict.DUPLICATE, "TD03": Verdict.REJECTED, "DS24": Verdict.REJECTED}
_BY_LABEL = {"ORDER_HAC_FINAL_POS": Verdict.RELEASED, "ORDER_HAC_FINAL_NEG": Verdict.REJECTED}
_LASTING = (Verdict.REJECTED, Verdict.NOT_RECEIVED, Verdict.DUPLICATE)
_PROGRESS = [None, Verdict.RECEIVED, Verdict.FAULTED, Verdict.AWAITING_SIGNATURES, Verdict.RELEASED]


@dataclass(frozen=True)
class Step:
    """One entry of the customer log. Banks may leave any of its values empty."""

    action: str
    code: str
    text: str
    order_id: str  # The id of the payment order, even if the step belongs to a signer's separate order.
    order_type: str
    data_digest: str
    timestamp: str
    user_id: str = ""

    def after(self, before: Verdict | None) -> Verdict | None:
        """Return the verdict on an upload after this step, given the verdict `before` it.

        A verdict never moves backwards, so reading a step twice does no harm.
        """
        verdict = _BY_CODE.get(self.code) or _BY_LABEL.get(self.action) or _VERDICTS.get((self.action, self.code))
        # A signer's wrong signature (VEU_VERIFICATION) ends nothing: another may still sign.
        if self.code in ("DS0A", "DS0B", "DS19") and self.action in ("FILE_UPLOAD", "ES_VERIFICATION"):
            verdict = Verdict.FAULTED
        elif self.action == "ORDER_HAC_FINAL" and before is Verdict.FAULTED:
            verdict = Verdict.REJECTED
        if before in _LASTING:
            return before
        return verdict if verdict in _LASTING else max(before, verdict, key=_PROGRESS.index)


def read_log(content: bytes) -> list[Step]:
    return [_step(entry) for entry in every(parse(content), "CstmrPmtStsRpt/OrgnlPmtInfAndSts")]


def _step(entry: Element) -> Step:
    def texts(path: str) -> list[str]:
        return [" ".join((found.text or "").split()) for found in every(entry, path)]

    named = {text(pair, "SchmeNm/Prtry"): text(pair, "Id") for pair in every(entry, "StsRsnInf/Orgtr/Id/OrgId/Othr")}
    action = text(entry, "OrgnlPmtInfId")
    # A signature is a separate order at the bank. Only its VEU steps are about the payment order that it signs.
    refers = action.startswith("VEU_") and named.get("OrderIDRef")
    return Step(
        action=action,
        code=next(iter(texts("StsRsnInf/Rsn/Cd")), ""),
        text=" ".join(filter(None, texts("StsRsnInf/AddtlInf"))),
        order_id=refers or named.get("OrderID", ""),
        order_type="BTU" if refers else named.get("AdminOrderType", ""),
        data_digest=named.get("DataDigest", ""),
        timestamp=named.get("TimeStamp", ""),
        user_id=named.get("UserID", ""),
    )
