"""Ways to choose a constellation's points."""
