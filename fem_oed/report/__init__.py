"""Results for people: files, figures, the page and the terminal's summary."""
