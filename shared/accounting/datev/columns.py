"""The columns of DATEV's files. Each is written as its heading, with "|" and the maximum length for a text column."""

from collections.abc import Iterable
from typing import NamedTuple


class Column(NamedTuple):
    heading: str
    length: int | None  # None: a number, an account or a date, which is written without quotes


def _columns(*groups: str) -> list[Column]:
    parts = (column.strip().partition("|") for group in groups for column in group.split(";"))
    return [Column(heading, int(length) if length else None) for heading, _bar, length in parts]


def _numbered(group: str, numbers: Iterable[int]) -> str:
    return ";".join(group.replace("#", str(number)) for number in numbers)


def _remarked(*headings: str) -> str:
    return ";".join(f"{heading}|60; Bemerkung ({heading})|40" for heading in headings)


BOOKINGS = _columns(
    "Umsatz (ohne Soll/Haben-Kz); Soll/Haben-Kennzeichen|1; WKZ Umsatz|3; Kurs; Basis-Umsatz; WKZ Basis-Umsatz|3",
    "Konto; Gegenkonto (ohne BU-Schlüssel); BU-Schlüssel|4; Belegdatum; Belegfeld 1|36; Belegfeld 2|12; Skonto",
    "Buchungstext|60; Postensperre; Diverse Adressnummer|9; Geschäftspartnerbank; Sachverhalt; Zinssperre",
    "Beleglink|210",
    _numbered("Beleginfo - Art #|20; Beleginfo - Inhalt #|210", range(1, 9)),
    "KOST1 - Kostenstelle|36; KOST2 - Kostenstelle|36; Kost-Menge; EU-Land u. UStID (Bestimmung)|15",
    "EU-Steuersatz (Bestimmung); Abw. Versteuerungsart|1; Sachverhalt L+L; Funktionsergänzung L+L",
    "BU 49 Hauptfunktionstyp; BU 49 Hauptfunktionsnummer; BU 49 Funktionsergänzung",
    _numbered("Zusatzinformation - Art #|20; Zusatzinformation- Inhalt #|210", range(1, 21)),
    "Stück; Gewicht; Zahlweise; Forderungsart|10; Veranlagungsjahr; Zugeordnete Fälligkeit; Skontotyp",
    "Auftragsnummer|30; Buchungstyp|2; USt-Schlüssel (Anzahlungen); EU-Land (Anzahlungen)|2",
    "Sachverhalt L+L (Anzahlungen); EU-Steuersatz (Anzahlungen); Erlöskonto (Anzahlungen); Herkunft-Kz|2",
    "Buchungs GUID|36; KOST-Datum; SEPA-Mandatsreferenz|35; Skontosperre; Gesellschaftername|76; Beteiligtennummer",
    "Identifikationsnummer|11; Zeichnernummer|20; Postensperre bis; Bezeichnung SoBil-Sachverhalt|30",
    "Kennzeichen SoBil-Buchung; Festschreibung; Leistungsdatum; Datum Zuord. Steuerperiode; Fälligkeit",
    "Generalumkehr (GU)|1; Steuersatz; Land|2; Abrechnungsreferenz|50; BVV-Position; EU-Land u. UStID (Ursprung)|15",
    "EU-Steuersatz (Ursprung); Abw. Skontokonto",
)

_BANK = (
    "Bankleitzahl #|8; Bankbezeichnung #|30; Bank-Kontonummer #|10; Länderkennzeichen #|2; IBAN-Nr. #|34; Leerfeld|1;"
    "SWIFT-Code #|11; Abw. Kontoinhaber #|70; Kennz. Hauptbankverb. #|1; Bankverb # Gültig von; Bankverb # Gültig bis"
)
_INVOICE_ADDRESS = (
    "Abweichende Anrede #|30; Adressart #|3; Straße #|36; Postfach #|10; Postleitzahl #|10; Ort #|30; Land #|2;"
    "Versandzusatz #|50; Adresszusatz #|36; Abw. Zustellbezeichnung 1 #|50; Abw. Zustellbezeichnung 2 #|36;"
    "Adresse Gültig von #; Adresse Gültig bis #"
)
DEBTORS = _columns(
    "Konto; Name (Adressattyp Unternehmen)|50; Unternehmensgegenstand|50; Name (Adressattyp natürl. Person)|30",
    "Vorname (Adressattyp natürl. Person)|30; Name (Adressattyp keine Angabe)|50; Adressattyp|1; Kurzbezeichnung|15",
    "EU-Land|2; EU-UStID|13; Anrede|30; Titel/Akad. Grad|25; Adelstitel|15; Namensvorsatz|14; Adressart|3; Straße|36",
    "Postfach|10; Postleitzahl|10; Ort|30; Land|2; Versandzusatz|50; Adresszusatz|36; Abweichende Anrede|30",
    "Abw. Zustellbezeichnung 1|50; Abw. Zustellbezeichnung 2|36; Kennz. Korrespondenzadresse; Adresse Gültig von",
    "Adresse Gültig bis",
    _remarked("Telefon", "Telefon GL", "E-Mail", "Internet", "Fax", "Sonstige"),
    _numbered(_BANK, range(1, 6)),
    "Leerfeld|1; Briefanrede|100; Grußformel|50; Kunden-/Lief.-Nr.|15; Steuernummer|20; Sprache; Ansprechpartner|40",
    "Vertreter|40; Sachbearbeiter|40; Diverse-Konto; Ausgabeziel; Währungssteuerung|1; Kreditlimit (Debitor)",
    "Zahlungsbedingung; Fälligkeit in Tagen (Debitor); Skonto in Prozent (Debitor)",
    _numbered("Kreditoren-Ziel # Tg.; Kreditoren-Skonto # %", (1, 2)),
    "Kreditoren-Ziel 3 Brutto Tg.",
    _numbered("Kreditoren-Ziel # Tg.; Kreditoren-Skonto # %", (4, 5)),
    "Mahnung; Kontoauszug",
    _numbered("Mahntext #", (1, 2, 3)),
    "Kontoauszugstext; Mahnlimit Betrag; Mahnlimit %; Zinsberechnung",
    _numbered("Mahnzinssatz #", (1, 2, 3)),
    "Lastschrift|1; Leerfeld|1; Mandantenbank; Zahlungsträger|1",
    _numbered("Indiv. Feld #|40", range(1, 16)),
    _INVOICE_ADDRESS.replace("#", "(Rechnungsadresse)"),
    _numbered(_BANK, range(6, 11)),
    "Nummer Fremdsystem|15; Insolvent",
    _numbered("SEPA-Mandatsreferenz #|35", range(1, 11)),
    "Verknüpftes OPOS-Konto; Mahnsperre bis; Lastschriftsperre bis; Zahlungssperre bis; Gebührenberechnung",
    _numbered("Mahngebühr #", (1, 2, 3)),
    "Pauschalenberechnung",
    _numbered("Verzugspauschale #", (1, 2, 3)),
    "Alternativer Suchname|50; Status",
    "Anschrift manuell geändert (Korrespondenzadresse); Anschrift individuell (Korrespondenzadresse)|306",
    "Anschrift manuell geändert (Rechnungsadresse); Anschrift individuell (Rechnungsadresse)|306",
    "Fristberechnung bei Debitor",
    _numbered("Mahnfrist #", (1, 2, 3)),
    "Letzte Frist",
)
