"""Whether a user's id may be used. A signal that applies and cannot be read is a refusal.

Only a few bits at fixed places matter, so the long lists of vendors are never decoded. PyPI has
no library for GPP, and its one for TCF is no longer kept.
"""

from base64 import urlsafe_b64decode
from collections.abc import Iterator, Mapping
from typing import Any

TCF_EU, TCF_CANADA, US_PRIVACY, US_NATIONAL = 2, 5, 6, 7
"""These are sections of a GPP string."""
_CONSENTS, _INTERESTS = 152, 176
"""A TCF string's two lists of purposes begin at these bits."""
_OPT_OUTS = {
    US_NATIONAL: (18, 20, 22),
    **dict.fromkeys((8, 9, 10, 12, 13, 14, 15, 16, 17, 19, 20, 21, 22, 23), (12, 14)),
    **dict.fromkeys((11, 18), (14, 16)),
    **dict.fromkeys((24, 25, 26, 27), (16, 18)),
}
"""Each US section has its opt-outs of sale, sharing and targeted advertising at these bits."""
_YES = 1, "1", "true"


def find_refusal(regs: Mapping[str, Any], user: Mapping[str, Any]) -> str | None:
    """Names the signal that forbids it. Each is read in OpenRTB 2.6's place and in 2.5's."""
    for name, signal in (("gpc", "Global Privacy Control"), ("coppa", "COPPA")):
        if _find(regs, name) in _YES:
            return signal
    gdpr, consent = _find(regs, "gdpr"), _find(user, "consent")
    gpp, applying = _find(regs, "gpp"), _find(regs, "gpp_sid")
    try:
        sections = _read_sections(gpp, applying)
        if not all(_allows(*section) for section in sections.items()):
            return "GPP"
    except (ValueError, KeyError):
        return "a GPP string that cannot be read"
    try:
        applies = (gdpr in _YES and TCF_EU not in sections) or (consent and gdpr not in (0, "0"))
        if applies and not _allows(TCF_EU, str(consent or "")):
            return "TCF"
    except ValueError:
        return "a TCF string that is missing or cannot be read"
    return None if _allows(US_PRIVACY, str(_find(regs, "us_privacy"))) else "US Privacy"


def _find(owner: Mapping[str, Any], name: str) -> Any:
    held = owner.get(name)
    return (owner.get("ext") or {}).get(name) if held is None else held


def _allows(section: int, text: str) -> bool:
    if section == US_PRIVACY:
        return text[2:3].upper() != "Y"
    core, *others = text.split(".", 2)
    bits = _read_bits(core)
    if section in _OPT_OUTS:
        has_gpc = any(other[:1] == "Y" for other in others)  # Its first bits are 01 and 1.
        return not has_gpc and all(int(bits[at : at + 2], 2) != 1 for at in _OPT_OUTS[section])
    if len(bits) < _INTERESTS + 24 or int(bits[:6], 2) != (2 if section == TCF_EU else 1):
        raise ValueError("this is no TCF string")
    # Purpose 1 is storing an id, and purpose 2 includes frequency capping.
    if section == TCF_CANADA:  # It has one bit fewer before its lists.
        return "1" in (bits[_CONSENTS], bits[_INTERESTS])
    return bits[_CONSENTS] == "1" and "1" in (bits[_CONSENTS + 1], bits[_INTERESTS + 1])


def _read_sections(gpp: object, applying: object) -> dict[int, str]:
    """Gives the sections that apply, which are all of them unless the request says."""
    wanted = [int(str(each)) for each in applying[:30]] if isinstance(applying, list) else []
    if (wanted := [section for section in wanted if section]) == [-1]:
        return {}
    header, *texts = str(gpp).split("~") if gpp else [""]
    sections = dict(zip(_list_sections(_read_bits(header)), texts, strict=True)) if gpp else {}
    return {each: sections[each] for each in wanted or sections if each > 0}


def _list_sections(header: str) -> Iterator[int]:
    if int(header[:6], 2) != 3:
        raise ValueError("this is no GPP header")
    at, last = 24, 0
    for _ in range(int(header[12:24], 2)):
        is_range = header[at : at + 1] == "1"
        step, at = _read_fibonacci(header, at + 1)
        length, at = _read_fibonacci(header, at) if is_range else (0, at)
        yield from range(last + step, (last := last + step + length) + 1)


def _read_fibonacci(bits: str, start: int) -> tuple[int, int]:
    """Gives the number, which two ones end, and where the next begins."""
    end, total, term, following = bits.index("11", start), 0, 1, 2
    for bit in bits[start : end + 1]:
        total, term, following = total + term * int(bit), following, term + following
    return total, end + 2


def _read_bits(text: str) -> str:
    head = text[:36]
    data = urlsafe_b64decode(head + "A" * (-len(head) % 4))
    return f"{int.from_bytes(data):0{8 * len(data)}b}"[: 6 * len(head)]
