"""From heat maps to baselines, regions, reading order and line strips."""
