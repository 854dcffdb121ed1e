"""Records as the API and the exports show them."""
