"""Counting errors: what a sweep plans, where its chunks run, and how it searches."""
