"""Read a network file of any known format."""

import re
from pathlib import Path

import numpy as np

from sepy.errors import InputError, advice
from sepy.grid import Network
from sepy.io.anarede import read_anarede
from sepy.io.cdf import read_cdf
from sepy.io.matpower import read_matpower, read_matpower_mat
from sepy.io.psse import read_psse
from sepy.io.text import PathLike, decode, read_bytes, reading

# What gives each format away, and its reader.
_FORMATS = (
    (r"^[ \t]*(?:function\b.{0,200}=|\w{1,63}\.bus[ \t]*=)", read_matpower),
    (r"(?i)^ {0,9}BUS DATA FOLLOWS", read_cdf),
    (r"(?i)^DBAR\b", read_anarede),
    (r"\A(?:\s*+@!.*)*+\s*+[01][ \t]*[, \t][ \t]*\d[\d.]*[ \t]*[,/ \n]", read_psse),
)


def read_network(path: PathLike) -> Network:
    """Read a MATPOWER, IEEE Common Data Format, ANAREDE or PSS/E file.

    The format is told from the content. Nothing in the file is executed, and whatever would
    change the network is applied, simplified with a warning, or refused by name.

    Parameters
    ----------
    path : str or path
        A file of at most 100 MB.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        Naming the file, the place and the cause.

    Warns
    -----
    SepyWarning
        Where a device is replaced by a simpler one, such as a DC link by its two injections.
    """
    # Floating-point trouble is left to Network, which refuses what is not finite by name.
    with reading(str(path)) as notes, np.errstate(all="ignore"):
        data, name = read_bytes(path), Path(path).stem
        try:
            if data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
                return read_matpower_mat(data, name, notes)
            text = decode(data).replace("\xa0", " ")  # as in text copied from a web page
            for signature, reader in _FORMATS:
                if re.search(signature, text, re.MULTILINE | re.ASCII):
                    return reader(text, name, notes)
        except ArithmeticError:
            raise InputError("A figure in it is too large or too small to use.") from None
        raise InputError(
            "It is not a network file in a known format: MATPOWER (.m, or .mat as saved with -v7), "
            "IEEE Common Data Format, ANAREDE (.pwf) or PSS/E versions 30 to 35 (.raw). "
            "An OpenDSS script " + advice("(.dss) is read by read_feeder.", "must end in .dss.")
        )
