"""The public side: the payment page and the providers' webhooks. It sets no cookie."""

from shared import old_names

old_names.install()
