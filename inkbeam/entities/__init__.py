"""Recognises names, places, dates and trades, and links them to authority lists."""
