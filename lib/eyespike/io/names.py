"""Channel names, which the amplifier, the electrodes table and the user each spell their own way."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from difflib import get_close_matches

from eyespike.support.words import listed

_PREFIX = re.compile(r"^(?:POL|EEG|SEEG|IEEG|ECOG|EOG|DBS)[ :]+(?=\D)", re.IGNORECASE)
_REFERENCE = re.compile(r"(?<=\S)(?:\s*-\s*(?:LE|AR|G2|ORG)|\s*[-_]\s*(?:REF\d?|AVG?|CAR))$", re.IGNORECASE)
_CTF_SERIAL = re.compile(r"^(M[LRZ][CFOPT]\d\d|(?:EEG|UPPT|UADC)\d{3})-\d{3,4}$")
_SHARING = 3  # channels; the end of chains of pairs comes second in two at most
_SCALP = r"(?:(?:fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(?:z|10|[1-9])|[aim][12]|iz)"
_NOT_GREY = re.compile(r"(?i)^$|white|unknown|ventricle|\b(wm|csf|out|outside|none)\b")
_PRIMES = str.maketrans("’‘′´`", "'''''")


def bare(name: str) -> str:
    """A name without the type in front and the reference behind: ``EEG LA1-Ref`` is ``LA1``."""
    name = _PREFIX.sub("", unicodedata.normalize("NFC", name).translate(_PRIMES).strip())
    name = _CTF_SERIAL.sub(r"\1", name)
    # G2 is the reference input of some clinical amplifiers, but G1-G2 is a pair on a grid.
    pair = re.fullmatch(r"G\d+-G2", name, re.IGNORECASE)
    return (name if pair else _REFERENCE.sub("", name)).rstrip(". ")


def sites(names: list[str]) -> list[str]:
    """Names without an electrode behind them that several share as their reference. A chain of pairs stays.

    Examples
    --------
    >>> sites(["EEG Fp1-CPz", "EEG Fp2-CPz", "EEG Cz-CPz", "Fp1-F7", "ECG"])
    ['EEG Fp1', 'EEG Fp2', 'EEG Cz', 'Fp1-F7', 'ECG']
    """
    parts = [re.fullmatch(r"(.*?[^\s-])\s*[-:]\s*([A-Za-z][^-:]*)", name.strip()) for name in names]
    chained = {bare(part[1]).casefold() for part in parts if part and name_key(part[1]) != name_key(part[2])}
    shared = Counter(part[2].casefold() for part in parts if part and part[2].casefold() not in chained)
    found = [
        part[1] if part and shared[part[2].casefold()] >= _SHARING else name
        for name, part in zip(names, parts, strict=True)
    ]
    repeated = Counter(found)
    return [site if repeated[site] == 1 else name for name, site in zip(names, found, strict=True)]


def name_key(name: str) -> str:
    """What two spellings of one channel share. Primes count, and so does a break between numbers."""
    parts = re.findall(r"[0-9]+|[^0-9\s_.-]+", bare(name).casefold())
    return "".join(f"{part.lstrip('0') or 0}." if part[0] in "0123456789" else part for part in parts)


def match_channels(wanted: list[str], names: list[str]) -> list[int | None]:
    """Find each wanted channel among ``names``.

    An exact match comes first, then one in any letter case, then one that also forgives a type in
    front, a reference behind, spacing and zeros before a number.

    Returns
    -------
    list
        An index for each wanted name; None when nothing matches, or more than one name does.

    Examples
    --------
    >>> match_channels(["LA1", "la2", "LB1"], ["POL LA10", "EEG LA01-Ref", "LA2"])
    [1, 2, None]
    """
    keys: list[Callable[[str], str]] = [str, lambda name: name.strip().casefold(), name_key]
    tiers: list[dict[str, list[int]]] = [defaultdict(list) for _ in keys]
    for index, name in enumerate(names):
        for key, tier in zip(keys, tiers, strict=True):
            tier[key(name)].append(index)
    matches = []
    by_site: dict[str, list[int]] = defaultdict(list)
    for index, site in enumerate(sites(names)):
        by_site[name_key(site)].append(index)
    for name, site in zip(wanted, sites(wanted), strict=True):
        found = next((tier[key(name)] for key, tier in zip(keys, tiers, strict=True) if key(name) in tier), [])
        found = found or by_site.get(name_key(name)) or tiers[-1].get(name_key(site), [])
        matches.append(found[0] if len(found) == 1 else None)
    return matches


def as_recorded(wanted: list[str], names: list[str], places: dict[str, str]) -> list[str]:
    """The wanted names, with each that only a montage has ("Pz") replaced by its channel's own ("A31")."""
    own = {name_key(place): name for name, place in places.items()}
    found = match_channels(wanted, names)
    return [own.get(name_key(name), name) if row is None else name for name, row in zip(wanted, found, strict=True)]


def match_rows(channels: list[str], rows: list[str]) -> list[int | None]:
    """Each channel's row in a table, where the two choose each other: no row serves two channels."""
    back = match_channels(rows, channels)
    found = match_channels(channels, rows)
    return [row if row is not None and back[row] == index else None for index, row in enumerate(found)]


def describe_unmatched(wanted: list[str], names: list[str]) -> str:
    """The wanted names that match no single channel, each with the nearest ones; "" if there is none."""
    faults = []
    for name, index in zip(wanted, match_channels(wanted, names), strict=True):
        if index is None:
            near = get_close_matches(name, names, n=3, cutoff=0.5)
            faults.append(f"'{name}'" + (f" (nearest: {', '.join(near)})" if near else ""))
    return listed(faults)


def split_contact(name: str) -> tuple[str, int] | None:
    """A contact's shaft (in upper case) and number; None for a bipolar pair or a name with no number.

    Examples
    --------
    >>> split_contact("POL L'01"), split_contact("ECOG_RIGHT_0"), split_contact("LA1-LA2")
    (("L'", 1), ('ECOG_RIGHT', 0), None)
    """
    name = bare(name)
    match = re.fullmatch(r"(.*?)[\s_.-]*([0-9]{1,6})('?)", name)
    if match is None or re.search(r"\d'?\s*-", name):
        return None
    return match[1].upper() + match[3], int(match[2])


def split_pair(name: str) -> tuple[str, str] | None:
    """The two electrodes of a bipolar channel; None for any other name, such as an electrode against an ear.

    Examples
    --------
    >>> split_pair("LA1-LA2"), split_pair("LA1-2"), split_pair("EEG Fp1-F7"), split_pair("C3-A2")
    (('LA1', 'LA2'), ('LA1', 'LA2'), ('Fp1', 'F7'), None)
    """
    name = bare(name)
    for dash in re.finditer(r"\s*[-–]\s*", name[:100]):
        sides = bare(name[: dash.start()]), bare(name[dash.end() :])
        first, second = map(split_contact, sides)
        if first and sides[1].isdecimal() and int(sides[1]) == first[1] + 1:
            return sides[0], sides[0].rstrip("0123456789") + sides[1]
        if first and second and name_key(first[0]) == name_key(second[0]):
            return sides
    # A pair that two chains share is numbered by `make_unique`.
    scalp = re.fullmatch(rf"(?i)({_SCALP})\s*[-–:_/]\s*(?:EEG )?(?![am][12])({_SCALP})(?:-\d)?", name)
    return (scalp[1], scalp[2]) if scalp else None


def pairs_among(names: list[str]) -> dict[str, tuple[str, ...]]:
    """`split_pair` for each name that has two electrodes, other than a reference that several share."""
    return {name: pair for name, site in zip(names, sites(names), strict=True) if (pair := split_pair(site))}


def region_of_pair(first: str, second: str) -> str:
    """The first contact's label, unless only the second lies in grey matter."""
    return second if not first or (_NOT_GREY.search(first) and not _NOT_GREY.search(second)) else first


def make_unique(names: list[str]) -> list[str]:
    """Number repeated names as MNE does: ``LA1-0``, ``LA1-1``."""
    counts, taken, unique = Counter(names), set(names), []
    for name in names:
        if counts[name] > 1 or not name:
            name = next(f"{name}-{n}" for n in range(2 * len(names) + 1) if f"{name}-{n}" not in taken)
            taken.add(name)
        unique.append(name)
    return unique


def in_ascii(name: str) -> str:
    """A name without accents, and with other letters beyond ASCII as backslash escapes."""
    letters = unicodedata.normalize("NFKD", name if name.isascii() else name.translate(_PRIMES))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.encode("ascii", "backslashreplace").decode()
