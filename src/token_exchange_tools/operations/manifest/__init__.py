"""A plug-in's manifest: reading it, and finding what Haiilo or the stack would trip over."""
