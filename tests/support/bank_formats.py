"""The same transfers in each format of statements. A transfer is a signed amount in cents, a name and a text."""

from sandbox.transfers import Transfer, camt

BELGIAN, FRENCH, SPANISH = "BE68539007547034", "FR1420041010050500013M02606", "ES9121000418450200051332"


def placed(width, **fields):
    """Build a fixed-width record. Fields are named by their position from 1, as in _1="01", _35="020326"."""
    record = [" "] * width
    for position, text in fields.items():
        start = int(position[1:]) - 1
        record[start : start + len(text)] = text
    return "".join(record)


def coda_movement(number, day, amount, text, name="", detail=0, code="00150000", reference=""):
    key, signed = f"{number:04}{detail:04}", f"{int(amount < 0)}{abs(amount) * 10:015}"
    date = f"{day:%d%m%y}"
    return [
        placed(128, _1=f"21{key}", _32=signed, _48=date, _54=code, _62=text, _116=date),
        placed(128, _1=f"22{key}", _64=reference),
        placed(128, _1=f"23{key}", _48=name),
    ]


def coda_file(day, total, movements):
    date, account = f"{day:%d%m%y}", f"{BELGIAN[4:]} EUR"
    records = [
        placed(128, _1=f"00000{date}53905", _128="2"),
        placed(128, _1=f"10001{account}", _43="0" * 16, _59=date, _126="001"),
        *movements,
        placed(128, _1=f"8001{account}", _42=f"{int(total < 0)}{abs(total) * 10:015}", _58=date),
        placed(128, _1="9", _128="2"),
    ]
    return "\r\n".join(records).encode("cp1252")


def coda(day, transfers):
    movements = [coda_movement(n, day, amount, f"0{text}", name) for n, (amount, name, text) in enumerate(transfers, 1)]
    return coda_file(day, sum(amount for amount, *_rest in transfers), [row for rows in movements for row in rows])


def cfonb(day, transfers):
    def record(kind, amount=None, **fields):
        if amount is not None:
            fields["_91"] = (
                f"{abs(amount) // 10:013}" + ("}JKLMNOPQR" if amount < 0 else "{ABCDEFGHI")[abs(amount) % 10]
            )
        return placed(120, _1=f"{kind}20041", _12="01005EUR2", _22="0500013M026", _35=f"{day:%d%m%y}", **fields)

    records = [record("01", 0)]
    for amount, name, text in transfers:
        records.append(record("04", amount, _49="VIR SEPA"))
        if name:
            records += [record("05", _46=f"{'NPY' if amount > 0 else 'NBE'}{name}"), record("05", _46=f"LCC{text}")]
    return "\n".join([*records, record("07", sum(amount for amount, *_rest in transfers))]).encode("cp1252")


def norma43(day, transfers):
    def signed(amount):
        return f"{1 if amount < 0 else 2}{abs(amount):014}"

    date, account = f"{day:%y%m%d}", "210004180200051332"
    records = [placed(80, _1=f"11{account}{date}{date}{signed(0)}9783")]
    for amount, name, text in transfers:
        records += [
            placed(80, _1="22", _11=f"{date}{date}04000{signed(amount)}"),
            placed(80, _1=f"2301{name}", _43=text),
        ]
    total = signed(sum(amount for amount, *_rest in transfers))
    return "\n".join([*records, placed(80, _1=f"33{account}", _59=f"{total}978"), "88"]).encode("cp1252")


def ofx(day, transfers, account="<BANKID>20041<BRANCHID>01005<ACCTID>0500013M026"):
    rows = "".join(
        f"<STMTTRN><TRNTYPE>OTHER<DTPOSTED>{day:%Y%m%d}230000[-5:EST]<TRNAMT>{amount / 100:.2f}<FITID>F-{text}"
        f"<NAME>{name.replace('&', '&amp;')}<MEMO>{text}</STMTTRN>\n"
        for amount, name, text in transfers
    )
    return (
        f"OFXHEADER:100\nDATA:OFXSGML\n\n<OFX><STMTRS><CURDEF>EUR<BANKACCTFROM>{account}</BANKACCTFROM>"
        f"<BANKTRANLIST>{rows}</BANKTRANLIST></STMTRS></OFX>"
    ).encode("cp1252")


def camt053(iban, day, transfers):
    details = [Transfer(f"{amount / 100:.2f}", text, name, reference=f"R-{text}") for amount, name, text in transfers]
    return camt(iban, day, details, opening=None)
