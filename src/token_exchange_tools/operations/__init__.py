"""Operating a stack. Nothing here imports the local side."""
