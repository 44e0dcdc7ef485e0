from support import ROOT

from inkbeam.schemas.tables import SCHEMAS


def test_every_column_is_documented():
    manual = (ROOT / "docs" / "tables.md").read_text()
    for name, schema in SCHEMAS.items():
        section = manual.split(f"\n## {name}\n")[1].split("\n## ")[0]
        for field in schema:
            assert f"| `{field.name}` |" in section, (name, field.name)
