"""`inkbeam compare`: what differs between two outputs of the same scans."""
