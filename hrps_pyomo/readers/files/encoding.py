"""Text that is UTF-8 but for a few bytes."""

import re


def lenient_utf8(content: bytes) -> str:
    """Stray bytes are read as Windows-1252, so that a letter pasted from elsewhere spoils no other."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace"),
        content.decode(errors="surrogateescape"),
    )
