"""Lists the scans in folders, globs and manifests."""
