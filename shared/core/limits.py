"""Limits on what is taken in. A file within them can be imported by a process that has 2 GB of memory."""

MAX_UPLOAD_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20  # all files of a zip together, or all parts of a workbook
MAX_TEXT_BYTES = 64 * 2**20  # a file that is read whole as text, such as CSV or MT940; camt is streamed
MAX_FILES_IN_ZIP = 20_000
MAX_ROWS = 250_000  # of a table, and items of a bank's file
MAX_COLUMNS = 1000
MAX_CELLS = 6_000_000  # rows times columns
MAX_STATEMENTS = 5000  # in one file
MAX_FIELD_LENGTH = 500  # of an id, a name or an account number on a statement
MAX_TEXT_LENGTH = 20_000  # of a remittance text
MAX_WEBHOOK_BYTES = 2**20
MAX_PUBLIC_FORM_BYTES = 2**20
