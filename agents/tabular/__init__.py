"""The paper's Q-learner, and its compiled trainer."""
