import contextlib

import pytest

from tests.app.books.desk import Desk
from tests.running import running_store


@pytest.fixture(scope="module")
def shared_store_url(tmp_path_factory):
    with running_store(tmp_path_factory.mktemp("ledger")) as (url, _):
        yield url


@pytest.fixture
def desk(shared_store_url, tmp_path):
    with contextlib.closing(Desk(shared_store_url, tmp_path)) as desk:
        yield desk
