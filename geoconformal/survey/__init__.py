"""What the sampling was: sites, repeats, lines and series, and ways to hold some out."""
