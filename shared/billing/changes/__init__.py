"""Keeping known invoices in step with the billing system: finding what differs, and applying or holding it."""
