"""The paper's experiment: its trials, their figures and their page."""
