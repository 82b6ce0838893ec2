from tests.supply.reports.conftest import read

__all__ = ["read"]
