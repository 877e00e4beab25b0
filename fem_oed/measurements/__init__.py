"""Users' files to text and tables."""
