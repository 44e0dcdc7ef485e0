"""The Arrow schemas of the output tables. `docs/tables.md` is checked against them."""

import pyarrow as pa

from inkbeam.schemas.posteriors import COST_SCALE

FORMAT_VERSION = 1
_POINTS = pa.list_(pa.struct([("x", pa.int32()), ("y", pa.int32())]))
_TIME = pa.timestamp("us", "UTC")


def _schema(*columns: tuple[str, pa.DataType, str]) -> pa.Schema:
    fields = [
        pa.field(name, kind, metadata={"description": about}) for name, kind, about in columns
    ]
    return pa.schema(fields, metadata={"inkbeam.format_version": str(FORMAT_VERSION)})


_PAGE_ID = ("page_id", pa.string(), "Hash of the first source, or of its id, and the frame")
_SOURCE = ("source", pa.string(), "Absolute path or URL of the input file")
_FRAME = ("frame", pa.int32(), "Page within the file")
_LINE = ("line", pa.int32(), "Place of the line in the page's reading order")
_RECORD = ("record", pa.int32(), "Place of the record on its page")
_BOX = pa.struct([(name, pa.int32()) for name in ("x", "y", "width", "height")])
_WRITTEN_DATE = pa.struct(
    [("source", pa.string()), ("value", pa.string()), ("in_order", pa.bool_())]
)
_SOURCE_ID = ("source_id", pa.string(), "The manifest's id for the file; null if it gave none")
_SIZE = ("source_size", pa.int64(), "Size of the file in bytes")
_MTIME = ("source_mtime", _TIME, "When the file was last changed")
_METADATA = ("metadata", pa.map_(pa.string(), pa.string()), "The manifest's further columns")

SCHEMAS: dict[str, pa.Schema] = {
    "pages": _schema(
        _PAGE_ID,
        _SOURCE,
        _SIZE,
        _MTIME,
        ("sha256", pa.string(), "Checksum of the file"),
        _FRAME,
        ("frame_count", pa.int32(), "Pages in the file"),
        ("width", pa.int32(), "Of the upright image"),
        ("height", pa.int32(), "Of the upright image"),
        ("text", pa.string(), "The page's text, a line a row"),
        ("line_count", pa.int32(), "Rows of this page in `lines`"),
        (
            "confidence",
            pa.float32(),
            "Expected share of right characters, the body of the text counting most;"
            " 0 if the page has ink and no text; null if it is blank",
        ),
        (
            "language",
            pa.string(),
            "The language that the page was decoded in; null if none was used",
        ),
        ("recipe", pa.string(), "Fingerprint of the models and settings that shaped the text"),
        ("processed_at", _TIME, "When the page was staged, or last corrected"),
        _METADATA,
        _SOURCE_ID,
        ("rotation", pa.int32(), "Degrees clockwise that would make the writing upright"),
        (
            "origin",
            pa.string(),
            "`human` once a person has changed or confirmed any of its lines, else `model`",
        ),
    ),
    "lines": _schema(
        _PAGE_ID,
        _LINE,
        ("region", pa.int32(), "Block of text, numbered in reading order"),
        _RECORD,
        ("column", pa.int32(), "Column of the table, from the left; null in running text"),
        ("baseline", _POINTS, "In the direction of writing"),
        ("polygon", _POINTS, "Outline of the line"),
        ("text", pa.string(), "The decoder's text"),
        ("greedy_text", pa.string(), "The best path, with no lexicon or language model"),
        ("confidence", pa.float32(), "Expected share of right characters"),
        ("origin", pa.string(), "`human` if a person changed or confirmed this line, else `model`"),
        (
            "earlier_texts",
            pa.list_(pa.string()),
            "What it read before people changed it; else null",
        ),
    ),
    "words": _schema(
        _PAGE_ID,
        _LINE,
        ("word", pa.int32(), "Place of the word in its line"),
        ("text", pa.string(), "What lies between two spaces, punctuation included"),
        ("x", pa.int32(), "Left of the bounding box"),
        ("y", pa.int32(), "Top of the bounding box"),
        ("width", pa.int32(), "Of the bounding box"),
        ("height", pa.int32(), "Of the bounding box"),
        ("confidence", pa.float32(), "Probability that the word is right"),
    ),
    "entities": _schema(
        _PAGE_ID,
        _RECORD,
        ("line", pa.int32(), "Line of its first word"),
        ("word", pa.int32(), "Its first word, in that line"),
        ("end_line", pa.int32(), "Line of its last word"),
        ("end_word", pa.int32(), "Its last word, in that line; inclusive"),
        ("text", pa.string(), "As it was read, with hyphenated words joined"),
        ("type", pa.string(), "PER, LOC, ORG, DATE, OCC or MONEY"),
        ("value", pa.string(), "The ISO date if the text settles it, the tidied name, or the sum"),
        ("confidence", pa.float32(), "The tagger's probability for the least sure of its tags"),
        ("boxes", pa.list_(_BOX), "Around its words, one for each line"),
        ("authority_id", pa.string(), "Null if it is not in the list, or if several bear the name"),
        ("authority_name", pa.string(), "The name as the authority list has it"),
        ("link_confidence", pa.float32(), "Probability that the writing is that name"),
        ("homonyms", pa.list_(pa.string()), "The ids of all who bear the name, if several do"),
        ("entity", pa.int32(), "Place of the entity on its page"),
    ),
    "records": _schema(
        _PAGE_ID,
        _RECORD,
        ("cells", pa.list_(pa.string()), "Text by column; one cell in running text"),
        ("text", pa.string(), "The filled cells, one a row, with hyphenated words joined"),
        ("box", _BOX, "Around its lines"),
        ("date_min", pa.date32(), "First day of its own date"),
        ("date_max", pa.date32(), "Last day of the same"),
        ("date_source", pa.string(), "`cell`, `ditto`, `heading`, `text` or `manifest`"),
        ("date_written", _WRITTEN_DATE, "What its own page says of its date, with X for the rest"),
        ("fields", pa.map_(pa.string(), pa.string()), "A row's cells by column name; else empty"),
    ),
    "persons": _schema(
        _PAGE_ID,
        _RECORD,
        ("person", pa.int32(), "Place of the person on its page"),
        (
            "entity",
            pa.int32(),
            "The `PER` entity that names them; null if the model has no such type",
        ),
        ("surname", pa.string(), "With its particles; perhaps that which heads the entry"),
        ("given_names", pa.string(), "In their order, parted by spaces"),
        ("birth_name", pa.string(), "The surname after `née` or `geb.`"),
        ("title", pa.string(), "As written: `Mme`, `Comte`"),
        ("occupation", pa.string(), "As written; several are parted by `;`"),
        ("place", pa.string(), "Where they live, as written"),
        ("relation", pa.string(), "spouse, widow, former_spouse, child, parent or sibling"),
        ("related_person", pa.int32(), "The `person` to whom they are that; null if not named"),
        ("confidence", pa.float32(), "Probability of the least sure tag of the name"),
    ),
    "errors": _schema(
        _SOURCE,
        _FRAME,
        (
            "stage",
            pa.string(),
            "Where it failed: `read`, `segment`, `recognize`, `filter`, `decode`, `tag`",
        ),
        ("reason", pa.string(), "The cause"),
    ),
    "posteriors": _schema(
        _PAGE_ID,
        _LINE,
        ("alphabet", pa.string(), "Label 0 is the blank; label i is character i - 1 of this"),
        ("floor", pa.float32(), "Log probability of a label that was pruned"),
        ("counts", pa.list_(pa.uint8()), "Labels kept in each frame"),
        ("labels", pa.list_(pa.uint16()), "Frame after frame, likeliest first"),
        ("costs", pa.list_(pa.uint8()), f"Of each label: -{COST_SCALE} times its log probability"),
        ("start", pa.float32(), "Distance along the baseline at which the first frame starts"),
        ("end", pa.float32(), "Distance at which the last frame ends; frames are equally wide"),
        ("line_height", pa.float32(), "Height of the strip on the page"),
        ("advance", pa.float32(), "Mean width of a character on the page"),
        ("origins", pa.list_(pa.uint16()), "Each frame's place from the left, if not in order"),
    ),
}
# A row for each file that has rows in `errors`. It is kept apart from them, so that the tables
# do not depend on how often a job was run.
TRIES = "_tries"
# A row for each file: what its pages cannot say, as they may be missing, older or corrected.
FILES = "_files"
_SHA256 = ("sha256", pa.string(), "Checksum of the file as it was last read")
# Every table that is divided into parts.
PARTED = SCHEMAS | {
    TRIES: _schema(
        _SOURCE,
        _SOURCE_ID,
        _SIZE,
        _MTIME,
        ("processed_at", _TIME, "When it last failed"),
        ("tries", pa.int32(), "How often it has failed as it is now"),
    ),
    FILES: _schema(
        _SOURCE,
        _SOURCE_ID,
        _SIZE,
        _SHA256,
        ("frame_count", pa.int32(), "Pages in the file; null if it could not be opened"),
        ("id_key", pa.string(), "What its page ids are made from; null for the source or its id"),
    ),
}
# The tables that say which sources the output holds.
LEDGERS = ("errors", "pages")
WITHDRAWN = _schema(_SOURCE, _SOURCE_ID, _SIZE, _SHA256)
