"""The character n-gram index of Schall et al. (2016), in shards."""
