"""Files in and out: images, ground truth, text."""
