"""Payment reminders: plans, drafting, sending, promises to pay, and what is charged for paying late."""
