"""Getting entries paid through providers: links, checkouts, webhooks, the payment run and recovery."""
