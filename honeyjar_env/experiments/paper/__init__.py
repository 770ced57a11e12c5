"""Every experiment of the paper, beside its published numbers."""
