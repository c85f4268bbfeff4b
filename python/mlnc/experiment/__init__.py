"""The paper's experiment over the air: a plan, its frames, and their measurement."""
