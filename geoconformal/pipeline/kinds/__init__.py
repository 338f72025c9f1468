"""The kinds of response, such as counts or rain. Each has a file here, and `base.py` finds it."""
