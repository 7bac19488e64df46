"""Harms the bytes of a pack."""

from slicevault.storage.pack.geometry import Geometry


def flipped(data, at, length=1):
    return data[:at] + bytes(byte ^ 0x55 for byte in data[at : at + length]) + data[at + length :]


def place_in(pack, offset):
    """Where in the file that byte of the content lies."""
    geometry = Geometry.of_size(len(pack))
    cell, within = divmod(offset, geometry.payload_bytes)
    return cell * geometry.cell_bytes + within


def beyond_parity(pack, offset):
    """Alters one byte of the content, and the parity that would mend it."""
    geometry = Geometry.of_size(len(pack))
    for cell in range(geometry.data_cells, geometry.cells):
        if (cell - offset // geometry.payload_bytes) % geometry.columns == 0:
            pack = flipped(pack, cell * geometry.cell_bytes)
    return flipped(pack, place_in(pack, offset))
