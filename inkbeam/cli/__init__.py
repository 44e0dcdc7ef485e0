"""Defines the commands, one a file. Each parses, calls the library and prints; imports are lazy."""
