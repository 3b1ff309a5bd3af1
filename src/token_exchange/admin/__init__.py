"""The admin API: a vendor's own code invokes the function to allow, block and pair tenants."""
