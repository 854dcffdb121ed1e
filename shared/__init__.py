"""The domain. It imports no blueprint, and knows no request or form."""

from shared import old_names

old_names.install()
