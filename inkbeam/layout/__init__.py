"""Analyses a page's layout: baselines, regions, reading order, table rows and line strips."""
