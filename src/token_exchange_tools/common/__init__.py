"""What both sides of the tools need."""
