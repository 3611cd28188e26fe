"""Schemes side by side: what each gains, and what it costs."""
