"""DATEV's booking batch and debtor file, in the format EXTF 700."""
