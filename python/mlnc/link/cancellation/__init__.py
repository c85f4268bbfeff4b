"""Frames that overlap: successive interference cancellation, and their release in order."""
