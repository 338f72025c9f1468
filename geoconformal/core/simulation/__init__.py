"""Random fields that are functions of the place and the seed, and kriging's errors on them."""
