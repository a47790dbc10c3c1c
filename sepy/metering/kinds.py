"""The kinds of measurement, and the labels that name a measurement."""

import re

from sepy.errors import InputError

KINDS = ("V", "theta", "P", "Q", "I", "I_angle", "I_re", "I_im")
# Their codes in `Plan.codes`. The order matters: `<= THETA` is a voltage, `>= I_MAG` a current.
V, THETA, P, Q, I_MAG, I_ANGLE, I_RE, I_IM = range(len(KINDS))
NO_BUS = -1  # the far bus of a measurement that is not on a branch

_CODES = {kind.lower(): code for code, kind in enumerate(KINDS)}
_LABEL = re.compile(
    r"(\w+)"  # the kind
    r"\((\d{1,18})"  # the bus
    r"(?:-(\d{1,18})(?:#([1-9]\d{0,5}))?)?\)"  # perhaps a far bus, and then perhaps a circuit
    r"(?:\[(\d{1,6})\])?"  # perhaps the number of a repeat
)


def kind_code(kind: str) -> int:
    """Return the code of a kind of measurement, written in any letter case."""
    try:
        return _CODES[str(kind).strip().lower()]
    except KeyError:
        known = ", ".join(KINDS)
        raise InputError(
            f"{str(kind)!r} is not a kind of measurement. The kinds are {known}."
        ) from None


def format_label(
    code: int, bus: int | str, to: int = NO_BUS, circuit: int = 0, repeat: int = 1
) -> str:
    """Name a measurement: ``V(2)``, ``P(1-3)``, ``Q(42-49#2)``, or ``V(2)[2]`` for a second one."""
    place = f"{bus}" if to == NO_BUS else f"{bus}-{to}"
    if circuit:
        place += f"#{circuit}"
    label = f"{KINDS[code]}({place})"
    if repeat > 1:
        label += f"[{repeat}]"
    return label


def parse_label(label: str) -> tuple[int, int, int, int, int]:
    """Read a label back into the arguments of `format_label`."""
    match = _LABEL.fullmatch(str(label).replace(" ", ""))
    if not match:
        raise InputError(f'{label!r} is not a measurement label such as "V(2)" or "Q(42-49#2)".')
    kind, bus, to, circuit, repeat = match.groups()
    return kind_code(kind), int(bus), int(to or NO_BUS), int(circuit or 0), int(repeat or 1)
