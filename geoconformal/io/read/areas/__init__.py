"""Reading areas: the mask of a map, and the zones to average over."""
