"""inkbeam reads scanned handwritten pages into Parquet tables."""
