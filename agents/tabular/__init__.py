"""The two tabular learners, the paper's and the patient one, and their compiled trainers."""
