"""Decodes CTC posteriors into text, word boxes and confidences."""
