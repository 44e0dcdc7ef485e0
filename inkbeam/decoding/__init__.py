"""From posteriors to text."""
