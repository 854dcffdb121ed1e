"""The billing system's side: invoices come in, and balances tell what was paid."""
