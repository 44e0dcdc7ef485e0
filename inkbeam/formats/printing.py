"""Makes users' text safe for a terminal or a label."""

import unicodedata


def printable(text: str) -> str:
    """Escape control characters, which a file name may hold. A no-break space is none."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )
