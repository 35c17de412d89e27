"""Text from a file, made safe to print, and bounded lists of warnings."""

_MAX_WARNINGS = 100


def printable(text: object) -> str:
    """With control characters escaped."""
    whole = str(text)
    if whole.isprintable():
        return whole
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in whole)


def note(warnings: list[str], warning: str) -> None:
    """Adds a warning once, to a list that stays short."""
    if len(warnings) < _MAX_WARNINGS and (text := printable(warning)) not in warnings:
        warnings.append(text)
