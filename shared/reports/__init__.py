"""The figures of the reports and of the month-end page. They only read, mostly from the journal."""
