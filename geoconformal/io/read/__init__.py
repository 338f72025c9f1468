"""Readers. An input is opened once, and steps on its plain columns make the types of `geo`."""
