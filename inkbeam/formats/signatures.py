"""Names the kinds of file that people give in place of text, so that a refusal has the cause."""

from inkbeam.schemas.errors import BadFileError

HEAD_BYTES = 32
GIVE_ARPA = "give the ARPA file that it was built from"
_SAVE_AS = "save it as CSV or plain text"
_UNPACK = "unpack it first"
_KINDS: dict[bytes | tuple[bytes, ...], tuple[str, str]] = {
    b"mmap lm ": ("a binary language model of KenLM", GIVE_ARPA),
    b"SRILM_BINARY": ("a binary language model of SRILM", GIVE_ARPA),
    (b"blmt ", b"blmtI ", b"Qblmt ", b"QblmtI "): ("a binary language model of IRSTLM", GIVE_ARPA),
    (b"Trie Language Model", b"\x11\0\0\0Darpa"): ("a binary language model of Sphinx", GIVE_ARPA),
    b"\xd6\xfd\xb2\x7e": ("a compiled OpenFst graph", GIVE_ARPA),
    b"PK\x03\x04": ("an Office document or a ZIP archive", f"{_SAVE_AS}, or unpack it"),
    b"\xd0\xcf\x11\xe0": ("an Excel or Word document", _SAVE_AS),
    b"{\\rtf": ("an RTF document", _SAVE_AS),
    b"%PDF-": ("a PDF", _SAVE_AS),
    b"PAR1\x15": ("a Parquet table", _SAVE_AS),
    b"SQLite format 3\0": ("an SQLite database", _SAVE_AS),
    (b"\xff\xd8\xff", b"\x89PNG", b"II*\0", b"MM\0*"): ("an image", "give a file of text"),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ\0": ("an xz archive", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
}


def refuse_other_kinds(head: bytes, path: str) -> None:
    """Raise `BadFileError` if a file's first bytes show that it is not plain text."""
    for signatures, (kind, way_out) in _KINDS.items():
        if head.startswith(signatures):
            raise BadFileError(path, f"it is not text but {kind}; {way_out}")
