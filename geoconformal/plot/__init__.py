"""Figures and the report, drawn from plain records. Matplotlib is imported only to draw."""
