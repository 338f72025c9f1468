"""Small pieces that every layer uses: checks, text, colours, threads and feedback."""
