"""The file name suffixes of scans."""

IMAGE_SUFFIXES = (
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".tif", ".tiff", ".webp", ".bmp", ".gif"),
    *(".jp2", ".j2k", ".jpx", ".jpf", ".mpo"),
)
# Scans that we cannot decode are listed too, so that they end in `errors` and not in a gap.
PAGE_SUFFIXES = (*IMAGE_SUFFIXES, ".pdf", ".heic", ".avif", ".jxl", ".djvu", ".dng")
