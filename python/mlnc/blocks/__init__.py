"""GNU Radio wrappers: ports, tags and messages, and no signal processing."""
