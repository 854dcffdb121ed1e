"""Programs that speak the providers' and the bank's wire protocols. They share no code with the product."""
