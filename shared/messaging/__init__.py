"""What goes out after a commit: mail and webhooks, through an outbox."""
