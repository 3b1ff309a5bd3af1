"""What an operator can see of tenants, and do about them."""
