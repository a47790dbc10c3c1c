"""What all immutable objects share: read-only arrays, light pickles and a table display."""

import html
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sepy.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array against writing, and return it."""
    array.setflags(write=False)
    return array


def column(name: str, values: Any, size: int, dtype: type) -> NDArray[Any]:
    """Copy one value, or one value per row, into a read-only array of the given size."""
    try:
        given = np.asarray(values)
        with np.errstate(invalid="ignore"):
            array: NDArray[Any] = given.astype(dtype)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if dtype is np.int64 and given.dtype.kind == "f" and np.any(array != given):
        raise InputError(f"{name} must hold whole numbers, not {given[array != given][0]}.")
    if array.ndim == 0:
        array = np.full(size, array)
    if array.shape != (size,):
        raise InputError(f"{name} needs {size} values, but has the shape {array.shape}.")
    return read_only(array)


class FrozenDict(dict[Any, Any]):
    """A dictionary that cannot be changed, and that pickles, unlike a ``MappingProxyType``."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("A result cannot be changed. Take a copy with dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[Any, Any]]]:
        return type(self), (dict(self),)


class Frozen:
    """Base of the frozen dataclasses: locks their contents and keeps caches out of pickles."""

    def __post_init__(self) -> None:
        for name, value in self.__dict__.items():
            if isinstance(value, np.ndarray):
                read_only(value)
            elif type(value) is dict:
                self.__dict__[name] = FrozenDict(value)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        Frozen.__post_init__(self)


class Tabular(Frozen):
    """A frozen dataclass that shows as a one-line summary, above a table in Jupyter.

    Declare subclasses with ``repr=False``, and give them `summary` and `to_frame`.
    """

    _decimals = 4

    def summary(self) -> str:
        """Describe the object in one line."""
        return type(self).__name__

    def to_frame(self) -> "pd.DataFrame":
        """Return the object's main table."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{self.summary()}>"

    def _repr_html_(self) -> str:
        digits = self._decimals
        table = self.to_frame().to_html(
            max_rows=20,
            border=0,
            na_rep="",
            float_format=lambda value: f"{round(value, digits) + 0.0:.{digits}f}",  # no "-0.0000"
        )
        return f"<p>{html.escape(self.summary())}</p>\n{table}"
