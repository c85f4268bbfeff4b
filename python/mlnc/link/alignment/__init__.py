"""Channels that are late, or whose spectrum is mirrored."""
