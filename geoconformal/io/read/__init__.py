"""Readers. Each turns files, frames or arrays into the types of `geo`."""
