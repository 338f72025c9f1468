"""The search for each target's nearest sites."""
