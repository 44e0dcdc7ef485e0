"""What an output keeps beside its tables, so that no command must open every part."""
