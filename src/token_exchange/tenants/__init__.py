"""Who has the plug-in installed."""
