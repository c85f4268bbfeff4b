"""The constellation value, its file, bit labels and direction sets."""
