"""Reading the lists of transactions that online banking exports as CSV or as a workbook.

`body` finds the table in the file, `columns` works out what each column holds, `rows` tells bookings from the rest,
`amounts` works out how much moved and which way, and `lines` makes the items. What stays open is a `Question`.
"""
