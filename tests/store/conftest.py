import pytest

from tests.store.books import Books


@pytest.fixture(params=["sqlite", "postgres"])
def books(request, tmp_path):
    on_disk = request.param == "sqlite"
    books = Books(str(tmp_path / "state") if on_disk else request.getfixturevalue("postgres").new_database())
    books.reopen()
    yield books
    books.close()
