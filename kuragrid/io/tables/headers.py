"""What a column's header says: the role that it names, and the unit that it states."""

import re
import unicodedata
from collections.abc import Mapping

Columns = Mapping[str, str]  # each role, and the column names that mean it, best first, split by spaces
_BRACKETS = r"\((.*?)\)|\[(.*?)\]"
_UNIT_WORDS = {
    *("gw", "mw", "kw", "gva", "mva", "kva", "kv", "pu", "%", "percent", "km", "m", "mi", "miles"),
    *("ohm", "ohms", "ω", "ohmkm", "siemens", "deg", "degree", "degrees", "rad", "radians"),
}
_GLUED_UNITS = ("miles", "ohms", "ohm", "ω", "kva", "mva", "km", "kv", "kw", "mw", "pu")
_JOINING_WORDS = ("in", "per")


def _plain(name: str) -> str:
    """Full-width letters become ordinary ones. Reactive power is another quantity, not another unit."""
    return re.sub(r"[(\[]\s*([kmg]?var)\s*[)\]]", r" \1", unicodedata.normalize("NFKC", name).lower())


def column_key(name: str) -> str:
    """A column name without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(_BRACKETS, "", _plain(name)))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|%", text.replace("p.u", "pu").replace("per unit", "pu"))


def _key_without_unit(name: str) -> str:
    """The key of both "MW Load" and "load_kw" is that of "load" alone."""
    words = _words(re.sub(_BRACKETS, "", _plain(name)))
    if _UNIT_WORDS.isdisjoint(words):
        return "".join(words)
    return "".join(word for word in words if word not in _UNIT_WORDS and word not in _JOINING_WORDS)


def unit_of(name: str) -> str:
    """The unit in lower case and without punctuation, such as "mw" or "ohmkm"; "" if none is stated."""
    plain = _plain(name)
    bracketed = re.search(_BRACKETS, plain)
    if bracketed:
        inside = bracketed[1] or bracketed[2] or ""
        return "".join(word for word in _words(inside) if word not in _JOINING_WORDS)
    units = [word for word in _words(plain) if word in _UNIT_WORDS]
    if units:
        return "".join(units)
    key = column_key(name)
    return next((unit for unit in _GLUED_UNITS if key.endswith(unit)), "")


def find_roles(cells: list[str], names: Columns) -> dict[str, int]:
    """The position of each role that some cell names. Whole names go first, then those with a unit among the words."""
    found: dict[str, int] = {}
    for key_of in (column_key, _key_without_unit):
        keys = [key_of(cell) for cell in cells]
        for role, spellings in names.items():
            for spelling in spellings.split():
                if role in found or spelling not in keys:
                    continue
                position = keys.index(spelling)
                if position not in found.values():
                    found[role] = position
    return found
