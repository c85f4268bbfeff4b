"""Reading and writing IQ samples: SigMF, NumPy and raw files."""
