"""Limits on what is taken in, well above real use."""

MAX_UPLOAD_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 1024 * 2**20
MAX_ROWS = 1_000_000
MAX_WEBHOOK_BYTES = 2**20
MAX_PUBLIC_FORM_BYTES = 2**20
