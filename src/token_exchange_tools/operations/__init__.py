"""Looking at, and changing, a deployed stack."""
