"""Writes a page as plain text: running text line by line, and a register row by row."""

from collections import defaultdict

from inkbeam.export.document import Document


def plain_text(document: Document) -> str:
    """Write a row for each line; but one for each row of a table, with tabs between its cells."""
    if all(line.cell[1] is None for line in document.lines):
        return "".join(f"{line.text}\n" for line in document.lines)
    by_record = defaultdict(list)
    for line in document.lines:
        by_record[line.cell[0]].append(line)
    rows = []
    for record in sorted(by_record, key=lambda record: (record is None, record)):
        lines = by_record[record]
        if record in document.cells and any(line.cell[1] is not None for line in lines):
            rows.append("\t".join(" ".join(cell.split()) for cell in document.cells[record]))
        else:
            rows += [line.text for line in lines]
    return "".join(f"{row}\n" for row in rows)
