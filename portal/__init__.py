"""The public side: the payment page and the providers' webhooks. It sets no cookie."""
