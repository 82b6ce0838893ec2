"""A stored supply's history and forecast, for `app.routes.forecasts`."""

from adalloc.schema import parse
from adalloc.schema.outlook import OutlookRequest
from adalloc.store.failures import not_found
from adalloc.supply.files import UploadedSupply
from adalloc.supply.outlook import forecast_supply, outlook_csv
from app.bodies import load_json
from app.settings import Settings


class Forecasts:
    def __init__(self, settings: Settings) -> None:
        self._store = settings.open_store()

    def forecast(self, supply_id: str, body: str, as_csv: bool) -> bytes:
        data = self._store.supplies.data(supply_id)
        if data is None:
            raise not_found("supply", supply_id)
        request = parse(OutlookRequest, load_json(body.encode("latin-1") or b"{}"))
        outlook = forecast_supply(UploadedSupply.from_bytes(data), request)
        return (outlook_csv(outlook) if as_csv else outlook.model_dump_json()).encode()
