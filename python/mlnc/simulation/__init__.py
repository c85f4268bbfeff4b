"""Channel models, Monte Carlo campaigns, theory and plots."""
