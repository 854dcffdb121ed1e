"""What a real bank account holds besides invoice numbers, for the synthetic month."""

# Who pays us back, and with which words. {} is a number of theirs.
REFUNDS = [
    ("Finanzamt Musterstadt", "Erstattung Umsatzsteuer {}"),
    ("Finanzamt Musterstadt", "ERSTATT. {} KOERPERSCHAFTST. 2025"),
    ("Stadtwerke Musterstadt", "Guthaben aus Abrechnung {}"),
    ("Stadtwerke Musterstadt", "Abschlag zurueck Zaehlernummer {}"),
    ("Krankenkasse Nord", "AAG Erstattung {} Betriebsnr. 99887766"),
    ("Muster Versicherung AG", "Schaden-Nr. {} Regulierung"),
    ("Muster Versicherung AG", "Beitragsrueckerstattung VS {}"),
    ("Buerobedarf Versand GmbH", "Gutschrift zu Rechnung {}"),
    ("Buerobedarf Versand GmbH", "Rueckzahlung Doppelzahlung RG {}"),
    ("Sample Cloud Ltd", "Refund of invoice {}"),
    ("Exemple Fournitures SAS", "Remboursement facture {}"),
    ("Voorbeeld Energie BV", "Terugbetaling factuur {}"),
    ("Kartenservice Muster", "Kartenzahlungen Terminal {}"),
]
# Whom we pay. {} is a number of theirs.
RUNNING_COSTS = [
    ("Erika Mitarbeiterin", "Gehalt 11/2026"),
    ("Max Mitarbeiter", "Lohn November Pers.-Nr. {}"),
    ("Vermietung Musterhof GbR", "Miete Dezember Objekt {}"),
    ("Finanzamt Musterstadt", "Lohnsteuer 202611"),
    ("Telefon Muster AG", "Rechnung {}"),
    ("Krankenkasse Nord", "Beitraege 1126"),
]


def amount(cents):
    return f"{cents // 100},{cents % 100:02}"


def aside(random, number, cents):
    """Return words with digits that are no invoice number. Where a postcode or a date can equal `number`, it does."""
    digits = number if number.isdecimal() else str(random.randrange(1000, 99999))
    asides = [
        f"Betrag {amount(cents)}",
        f"EUR {cents // 100},-" if not cents % 100 else f"{amount(cents)} EUR",
        "Leistung 11/26",
        "Beitrag November 2026",
        "Abrechnung 2026-11",
        f"Vertragsnummer {digits}",
        f"Kostenstelle {digits}",
        f"Ihre Lieferung zu Bestellung {digits}",
    ]
    if len(digits) == 4:
        asides += [f"Hauptplatz 3, {digits} Wien", f"Objekt Seeweg 12 A-{digits} Baden", "Monat 1126"]
    elif len(digits) == 5:
        asides += [f"Lindenstr. 8, {digits} Berlin", f"BV Am Markt 2 {digits} Potsdam"]
    elif digits.startswith("2026"):
        asides += ["Zeitraum 202611", "Monat 202610"]
    elif len(digits) == 6:
        asides += [f"vom 2611{random.randrange(1, 29):02}", f"Lieferdatum 2610{random.randrange(1, 29):02}"]
    return random.choice(asides)
