import pytest

import qtomo as qt


@pytest.fixture
def written(tmp_path):
    def write(content, name="counts.txt"):
        (path := tmp_path / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return write


@pytest.fixture
def load(written):
    return lambda content, **options: qt.load(written(content), **options)


@pytest.fixture
def workbook(tmp_path):
    """Writes rows to a sheet for each keyword."""

    def write(**sheets):
        book = pytest.importorskip("openpyxl").Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write
