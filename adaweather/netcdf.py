"""The NetCDF and HDF5 libraries crash when two threads enter them, even for different files."""

import threading

NETCDF_LOCK = threading.RLock()
