"""Scheidl's word beam search and token passing, as the papers give them."""
