"""Names, places, dates and trades: tokens, tagging, and linking to authority lists."""
