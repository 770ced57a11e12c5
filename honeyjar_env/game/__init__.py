"""The rules: configuration, payoffs, the race and fixed policies. Imports no RL library."""
