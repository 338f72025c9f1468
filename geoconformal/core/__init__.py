"""Arrays only: covariances and their fitting, neighbours, and compiled kriging."""
