"""Samples to clean samples: tuning, DC, tones and noise floors."""
