"""Joins the GIS layer to the methods: fitting, evaluating targets, mapping and storing."""
