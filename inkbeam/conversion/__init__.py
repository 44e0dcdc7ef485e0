"""Turns other tools' recognisers into model folders, without those tools and without torch."""
