"""A released import path. The code is in `adalloc.supply.reports`."""

from adalloc.supply.reports import MAX_FILE_BYTES, Reading, ReadOptions, UploadedSupply, read_supply

__all__ = ["MAX_FILE_BYTES", "ReadOptions", "Reading", "UploadedSupply", "read_supply"]
