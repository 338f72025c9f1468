"""What every layer needs: checks of settings, optional imports, threads and feedback."""
