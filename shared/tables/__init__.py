"""Reading CSV and XLSX as people save them, and writing both."""
