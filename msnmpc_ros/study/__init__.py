"""The comparison of schemes, baselines, figures and reports."""
