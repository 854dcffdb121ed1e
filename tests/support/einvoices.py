"""Small e-invoices from Acme GmbH to Rossi Srl. A term is a pair of due date and amount."""

from decimal import Decimal


def _total(terms):
    return sum(Decimal(amount) for _day, amount in terms)


def fatturapa(number, *terms):
    payments = "".join(
        f"<DettaglioPagamento><DataScadenzaPagamento>{day}</DataScadenzaPagamento>"
        f"<ImportoPagamento>{amount}</ImportoPagamento></DettaglioPagamento>"
        for day, amount in terms
    )
    party = "<DatiAnagrafici><Anagrafica><Denominazione>{}</Denominazione></Anagrafica></DatiAnagrafici>".format
    return f"""<p:FatturaElettronica xmlns:p="http://ivaservizi.agenziaentrate.gov.it/docs/xsd/fatture/v1.2">
    <FatturaElettronicaHeader><CedentePrestatore>{party("Acme GmbH")}</CedentePrestatore>
    <CessionarioCommittente>{party("Rossi Srl")}</CessionarioCommittente></FatturaElettronicaHeader>
    <FatturaElettronicaBody><DatiGenerali><DatiGeneraliDocumento><TipoDocumento>TD01</TipoDocumento>
    <Divisa>EUR</Divisa><Data>2026-12-01</Data><Numero>{number}</Numero>
    <ImportoTotaleDocumento>{_total(terms)}</ImportoTotaleDocumento></DatiGeneraliDocumento></DatiGenerali>
    <DatiPagamento>{payments}</DatiPagamento></FatturaElettronicaBody></p:FatturaElettronica>""".encode()


def simplified_fatturapa(number, kind, *amounts):
    lines = "".join(f"<DatiBeniServizi><Importo>{amount}</Importo></DatiBeniServizi>" for amount in amounts)
    return f"""<p:FatturaElettronicaSemplificata xmlns:p="http://ivaservizi.agenziaentrate.gov.it/docs/xsd/fatture/v1.0">
    <FatturaElettronicaHeader><CedentePrestatore><Denominazione>Acme GmbH</Denominazione></CedentePrestatore>
    <CessionarioCommittente><IdentificativiFiscali><IdFiscaleIVA><IdPaese>IT</IdPaese><IdCodice>01234567897</IdCodice>
    </IdFiscaleIVA></IdentificativiFiscali><AltriDatiIdentificativi><Denominazione>Rossi Srl</Denominazione>
    </AltriDatiIdentificativi></CessionarioCommittente></FatturaElettronicaHeader>
    <FatturaElettronicaBody><DatiGenerali><DatiGeneraliDocumento><TipoDocumento>{kind}</TipoDocumento>
    <Divisa>EUR</Divisa><Data>2026-12-01</Data><Numero>{number}</Numero></DatiGeneraliDocumento></DatiGenerali>
    {lines}</FatturaElettronicaBody></p:FatturaElettronicaSemplificata>""".encode()


def cii(number, *terms):
    payments = "".join(
        f"<SpecifiedTradePaymentTerms><DueDateDateTime><DateTimeString>{day.replace('-', '')}</DateTimeString>"
        f"</DueDateDateTime><PartialPaymentAmount>{amount}</PartialPaymentAmount></SpecifiedTradePaymentTerms>"
        for day, amount in terms
    )
    return f"""<CrossIndustryInvoice xmlns="urn:un:unece:uncefact:data:standard:CrossIndustryInvoice:100">
    <ExchangedDocument><ID>{number}</ID><TypeCode>380</TypeCode>
    <IssueDateTime><DateTimeString>20261201</DateTimeString></IssueDateTime></ExchangedDocument>
    <SupplyChainTradeTransaction><ApplicableHeaderTradeAgreement>
    <SellerTradeParty><Name>Acme GmbH</Name></SellerTradeParty><BuyerTradeParty><Name>Rossi Srl</Name></BuyerTradeParty>
    </ApplicableHeaderTradeAgreement><ApplicableHeaderTradeSettlement><InvoiceCurrencyCode>EUR</InvoiceCurrencyCode>
    {payments}<SpecifiedTradeSettlementHeaderMonetarySummation><GrandTotalAmount>{_total(terms)}</GrandTotalAmount>
    <DuePayableAmount>{_total(terms)}</DuePayableAmount></SpecifiedTradeSettlementHeaderMonetarySummation>
    </ApplicableHeaderTradeSettlement></SupplyChainTradeTransaction></CrossIndustryInvoice>""".encode()
