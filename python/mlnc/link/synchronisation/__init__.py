"""A frame's timing, carrier and sample clock, as a frozen value and its estimators."""
