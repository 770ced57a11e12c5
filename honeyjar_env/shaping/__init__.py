"""The rules of reward shaping, for the envs, the wrappers and the compiled trainer alike."""
