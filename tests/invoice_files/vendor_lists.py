"""Lists shaped like further vendors' exports. They are model-written reconstructions, not real exports.

In each, one invoice of 1,190.00 is open. Where the layout can say so, another has 395.00 of 595.00 open.
"""

# ruff: noqa: E501

# By name: what is owed, and the list.
LISTS = {
    "zoho": (
        1585,
        """\
Invoice Date,Invoice ID,Invoice Number,Invoice Status,Customer ID,Customer Name,Due Date,Expected Payment Date,Last Payment Date,Currency Code,Account,Item Name,Quantity,Item Price,Item Total,Item Tax %,Item Tax Amount,SubTotal,Total,Balance,Payment Terms,Billing Code
2026-11-15,4601,INV-1,Overdue,7701,Adler Ltd,2026-11-29,,,EUR,Sales,Design,1,600.00,600.00,19,114.00,1000.00,1190.00,1190.00,14,10115
2026-11-15,4601,INV-1,Overdue,7701,Adler Ltd,2026-11-29,,,EUR,Sales,Print,1,400.00,400.00,19,76.00,1000.00,1190.00,1190.00,14,10115
2026-11-16,4602,INV-2,PartiallyPaid,7702,Berg Ltd,2026-11-30,,2026-11-20,EUR,Sales,Design,1,500.00,500.00,19,95.00,500.00,595.00,395.00,14,
2026-11-16,4603,INV-3,Closed,7702,Berg Ltd,2026-11-30,,2026-11-20,EUR,Sales,Design,1,100.00,100.00,19,19.00,100.00,119.00,0.00,14,
2026-11-16,4604,INV-4,Void,7702,Berg Ltd,2026-11-30,,,EUR,Sales,Design,1,100.00,100.00,19,19.00,100.00,119.00,119.00,14,
""",
    ),
    "freshbooks": (
        1190,
        """\
Client Name,Invoice #,Date Issued,Invoice Status,Date Paid,Item Name,Item Description,Rate,Quantity,Discount Percentage,Line Subtotal,Tax 1 Type,Tax 1 Amount,Line Total,Currency
Adler Ltd,0000001,2026-11-15,overdue,,Design,Logo,600.00,1,0,600.00,VAT,114.00,714.00,EUR
Adler Ltd,0000001,2026-11-15,overdue,,Print,Cards,400.00,1,0,400.00,VAT,76.00,476.00,EUR
Berg Ltd,0000002,2026-11-16,paid,2026-11-20,Design,Logo,500.00,1,0,500.00,VAT,95.00,595.00,EUR
""",
    ),
    "invoice ninja": (
        1585,
        """\
Client Name,Invoice Invoice Number,Invoice Amount,Invoice Balance,Invoice Paid to Date,Invoice Discount,Invoice PO Number,Invoice Date,Invoice Due Date,Invoice Status,Invoice Partial/Deposit,Invoice Tax Amount,Client Currency
Adler Ltd,0001,"1,190.00","1,190.00",0.00,0,,2026-11-15,2026-11-29,Sent,0.00,190.00,EUR
Berg Ltd,0002,595.00,395.00,200.00,0,,2026-11-16,2026-11-30,Partial/Deposit,0.00,95.00,EUR
Berg Ltd,0003,119.00,0.00,0.00,0,,2026-11-16,,Draft,0.00,19.00,EUR
""",
    ),
    "stripe": (
        1190,
        """\
id,Amount Due,Billing,Closed,Currency,Customer,Date (UTC),Due Date (UTC),Ending Balance,Forgiven,Number,Paid,Paid At (UTC),Starting Balance,Subtotal,Tax,Total,Customer Email,Customer Name,Amount Paid,Status
in_1,1190.00,send_invoice,false,eur,cus_A,2026-11-15 09:00,2026-11-29 09:00,0.00,false,A-0001,false,,0.00,1000.00,190.00,1190.00,a@example.com,Adler Ltd,0.00,open
in_2,595.00,charge_automatically,true,eur,cus_B,2026-11-16 09:00,,0.00,false,B-0001,true,2026-11-16 10:00,0.00,500.00,95.00,595.00,b@example.com,Berg Ltd,595.00,paid
in_3,119.00,send_invoice,true,eur,cus_B,2026-11-16 09:00,,0.00,true,B-0002,false,,0.00,100.00,19.00,119.00,b@example.com,Berg Ltd,0.00,uncollectible
""",
    ),
    "wave": (
        1585,
        """\
Status,Due,Date,Number,Customer,Total,Amount due
Overdue,2026-11-29,2026-11-15,1,Adler Ltd,"€1,190.00","€1,190.00"
Partial,2026-11-30,2026-11-16,2,Berg Ltd,€595.00,€395.00
Unsent,2026-11-30,2026-11-16,3,Berg Ltd,€0.00,€0.00
""",
    ),
    "sage 50": (
        1466,
        """\
No,Type,A/C,Name,Date,Ref,Details,Due On,Amount,Outstanding
101,SI,ADL001,Adler Ltd,15/11/2026,1001,Design,29/11/2026,1190.00,1190.00
102,SI,BER001,Berg Ltd,16/11/2026,1002,Design,30/11/2026,595.00,395.00
103,SR,BER001,Berg Ltd,20/11/2026,BACS,Sales Receipt,,200.00,0.00
104,SC,BER001,Berg Ltd,21/11/2026,CN1,Return,,119.00,119.00
""",
    ),
    "quickbooks open invoices": (
        1585,
        """\
Open Invoices Report

,Date,Transaction Type,Num,Terms,Due Date,Open Balance
Adler Ltd,,,,,,
,11/15/2026,Invoice,1001,Net 15,11/30/2026,"1,190.00"
Total for Adler Ltd,,,,,,"1,190.00"
Berg Ltd,,,,,,
,11/16/2026,Invoice,1002,Net 15,12/01/2026,395.00
Total for Berg Ltd,,,,,,395.00
TOTAL,,,,,,"1,585.00"
""",
    ),
    "business central": (
        1466,
        """\
Posting Date,Document Type,Document No.,Customer No.,Customer Name,Description,Currency Code,Original Amount,Amount,Amount (LCY),Remaining Amount,Remaining Amt. (LCY),Due Date,Pmt. Discount Date,Open,On Hold,Entry No.
2026-11-15,Invoice,103001,10000,Adler Ltd,Order 1,,1190.00,1190.00,1190.00,1190.00,1190.00,2026-11-29,2026-11-15,Yes,,1
2026-11-16,Invoice,103002,20000,Berg Ltd,Order 2,,595.00,595.00,595.00,395.00,395.00,2026-11-30,2026-11-16,Yes,,2
2026-11-20,Payment,G02001,20000,Berg Ltd,Bank,,-200.00,-200.00,-200.00,0.00,0.00,2026-11-20,,No,,3
2026-11-21,Credit Memo,104001,20000,Berg Ltd,Return,,-119.00,-119.00,-119.00,-119.00,-119.00,2026-11-21,,Yes,,4
""",
    ),
    "sap open items": (
        1071,
        """\
Konto;Name 1;Zuordnung;Belegnummer;Belegart;Belegdatum;Nettofälligkeit;Betrag in Hauswährung;Hauswährung;Ausgleichsbeleg;Text
100001;Adler GmbH;0090001;1800000001;RV;15.11.2026;29.11.2026;1.190,00;EUR;;
100002;Berg KG;0090002;1800000002;DR;16.11.2026;30.11.2026;595,00;EUR;1400000001;
100002;Berg KG;0090002;1400000001;DZ;20.11.2026;20.11.2026;595,00-;EUR;1400000001;
100002;Berg KG;0090003;1600000001;DG;21.11.2026;21.11.2026;119,00-;EUR;;
""",
    ),
    "billomat": (
        1585,
        """\
Rechnungsnummer;Kundennummer;Firma;Vorname;Nachname;Datum;Fälligkeitsdatum;Status;Gesamt (netto);Gesamt (brutto);Bezahlter Betrag;Offener Betrag;Skonto (%);Skonto Tage
RE1;KD1;Adler GmbH;Anna;Adler;15.11.2026;29.11.2026;OVERDUE;1000,00;1190,00;0,00;1190,00;2;7
RE2;KD2;;Bernd;Berg;16.11.2026;30.11.2026;OPEN;500,00;595,00;200,00;395,00;0;0
;KD2;;Bernd;Berg;;;DRAFT;500,00;595,00;0,00;595,00;0;0
""",
    ),
    "easybill": (
        1585,
        """\
Dokument: Typ;Dokument: Nummer;Dokument: Datum;Dokument: Fällig am;Kontakt: Kundennummer;Kontakt: Firma;Dokument: Nettobetrag;Dokument: Bruttobetrag;Dokument: Bezahlter Betrag;Dokument: Währung
Rechnung;2026-1;15.11.2026;29.11.2026;10001;Adler GmbH;1000,00;1190,00;0,00;EUR
Rechnung;2026-2;16.11.2026;30.11.2026;10002;Berg KG;500,00;595,00;200,00;EUR
Angebot;A-1;16.11.2026;;10002;Berg KG;500,00;595,00;0,00;EUR
""",
    ),
    "fastbill": (
        1190,
        """\
INVOICE_NUMBER;TYPE;CUSTOMER_NUMBER;ORGANIZATION;INVOICE_DATE;DUE_DATE;PAID_DATE;IS_CANCELED;SUB_TOTAL;VAT_TOTAL;TOTAL;CURRENCY_CODE
1;outgoing;1;Adler GmbH;2026-11-15;2026-11-29 00:00:00;0000-00-00 00:00:00;0;1000;190;1190;EUR
2;outgoing;2;Berg KG;2026-11-16;2026-11-30 00:00:00;2026-11-20 00:00:00;0;500;95;595;EUR
3;outgoing;2;Berg KG;2026-11-16;2026-11-30 00:00:00;0000-00-00 00:00:00;1;100;19;119;EUR
;draft;2;Berg KG;0000-00-00;0000-00-00 00:00:00;0000-00-00 00:00:00;0;100;19;119;EUR
""",
    ),
    "bexio": (
        1585,
        """\
Nr.;Datum;Kontakt;Titel;Status;Zahlbar bis;Währung;Netto;Brutto;Offener Betrag
RE-00001;15.11.2026;Adler AG;Beratung;Offen;29.11.2026;CHF;1'100.85;1'190.00;1'190.00
RE-00002;16.11.2026;Berg AG;Beratung;Teilweise;30.11.2026;CHF;550.40;595.00;395.00
""",
    ),
    "moneybird": (
        1190,
        """\
factuurnummer,status,factuurdatum,vervaldatum,contact,klantnummer,kenmerk,valuta,totaalprijs exclusief btw,totaalprijs inclusief btw,betaald op
2026-0001,late,2026-11-15,2026-11-29,Adler BV,1,November,EUR,983.47,1190.00,
2026-0002,paid,2026-11-16,2026-11-30,Berg BV,2,November,EUR,491.74,595.00,2026-11-20
""",
    ),
    "holded": (
        1585,
        """\
Fecha;Vencimiento;Num;Cliente;Descripción;Cuenta;Forma de pago;Subtotal;IVA;Retención;Total;Cobrado;Pendiente;Estado
15/11/2026;29/11/2026;F260001;Adler SL;Diseño;70500000;Transferencia;983,47;206,53;0,00;1.190,00;0,00;1.190,00;Vencido
16/11/2026;30/11/2026;F260002;Berg SL;Diseño;70500000;Transferencia;491,74;103,26;0,00;595,00;200,00;395,00;Pendiente
""",
    ),
    "fatture in cloud": (
        1071,
        """\
Data;Prox. scadenza;Documento;Numero;Serie;Saldato;Cliente;Comune;P.IVA;Imponibile;IVA;Rit. acconto;Lordo
15/11/2026;29/11/2026;Fattura;1;;NO;Adler Srl;Roma;01234567890;975,41;214,59;0,00;1.190,00
16/11/2026;;Fattura;2;;SI;Berg Srl;Pisa;09876543210;487,70;107,30;0,00;595,00
17/11/2026;30/11/2026;Nota di credito;1;NC;NO;Berg Srl;Pisa;09876543210;97,54;21,46;0,00;119,00
""",
    ),
    "pennylane": (
        1585,
        """\
Numéro de facture;Client;Date d'émission;Date d'échéance;Statut;Montant HT;TVA;Montant TTC;Montant restant à payer;Devise
F-2026-1;Adler SAS;15/11/2026;29/11/2026;En retard;991,67;198,33;1190,00;1190,00;EUR
F-2026-2;Berg SARL;16/11/2026;30/11/2026;Partiellement encaissée;495,83;99,17;595,00;395,00;EUR
""",
    ),
    "dolibarr": (
        1585,
        """\
Id société,Raison sociale,Code client,Id facture,Réf. facture,Type,Date facturation,Date limite règlement,Total HT,Total TTC,Total TVA,Reste à payer,Facture payée,État facture,Description de la ligne,Quantité de la ligne,Montant TTC de la ligne
1,Adler SAS,CU01,11,FA2611-0001,0,2026-11-15,2026-11-29,991.67000000,1190.00000000,198.33000000,1190,0,1,Design,1,714.00000000
1,Adler SAS,CU01,11,FA2611-0001,0,2026-11-15,2026-11-29,991.67000000,1190.00000000,198.33000000,1190,0,1,Print,1,476.00000000
2,Berg SARL,CU02,12,FA2611-0002,0,2026-11-16,2026-11-30,495.83000000,595.00000000,99.17000000,395,0,1,Design,1,595.00000000
2,Berg SARL,CU02,13,(PROV13),0,2026-11-16,2026-11-30,99.17000000,119.00000000,19.83000000,119,0,0,Design,1,119.00000000
""",
    ),
    "medical practice": (
        1190,
        """\
Rechnungsnummer;Rechnungsdatum;Rechnungsbetrag Brutto;USt Satz 1 Prozent;USt Satz 1 Betrag;Rechnungsstatus;Rechnungsempfänger Zeile 1;Tage Offen;Storno-Datum;Storno-Begründung
2026/1;15.11.2026;1190,00;20;198,33;offen;Anna Adler;39;;
2026/2;16.11.2026;595,00;20;99,17;storniert;Bernd Berg;;17.11.2026;Irrtum
""",
    ),
    "scadenzario": (
        1585,
        """\
Cod. cliente;Ragione sociale;Nr. documento;Data documento;Rata;Scadenza;Importo rata;Residuo
C1;Adler Srl;1/A;15/11/2026;1;15/12/2026;595,00;595,00
C1;Adler Srl;1/A;15/11/2026;2;15/01/2027;595,00;595,00
C2;Berg Srl;2/A;16/11/2026;1;16/12/2026;595,00;395,00
""",
    ),
}
