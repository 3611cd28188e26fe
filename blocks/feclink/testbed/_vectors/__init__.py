"""Test vectors for hardware."""
