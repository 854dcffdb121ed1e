"""E-invoices: UBL, CII, ZUGFeRD, Factur-X and FatturaPA."""
