"""Numbers and summaries as text that reads well in a terminal and in a notebook."""

import html
import unicodedata
from collections.abc import Iterable


def short(number: float) -> str:
    """A number to four digits, without an exponent at everyday sizes: 0.01235, 876.5, 12,350."""
    return f"{float(f'{number:.4g}'):,.10g}"


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 row", "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(entries: Iterable[object], most: int = 10) -> str:
    """Some entries in quotes, and the number of any others: "'a', 'b' and 3 more"."""
    texts = [repr(str(each)) for each in entries]
    return ", ".join(texts[:most]) + (
        f" and {len(texts) - most:,} more" if len(texts) > most else ""
    )


def with_unit(label: str, unit: str) -> str:
    """A label with its unit in brackets, if it has one."""
    return f"{label} ({unit})" if unit else label


class Summary(str):
    """A string whose repr is its text, so that a console shows no quotes or escapes."""

    @classmethod
    def of(cls, title: str, topics: dict[str, str], notes: Iterable[object] = ()) -> "Summary":
        """A title over a table with a line for each topic and each note."""
        rows = [*topics.items(), *(("note", note) for note in notes)]
        width = max(len(topic) for topic, _ in rows)
        return cls("\n".join([title, *(f"  {topic:<{width}}  {text}" for topic, text in rows)]))

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        # Stored as plain text, so that no pickle depends on this class.
        return str, (str(self),)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def as_html(text: str) -> str:
    """Plain text as a notebook shows it."""
    return f'<pre style="white-space: pre-wrap">{html.escape(text)}</pre>'


def folded(name: object) -> str:
    """A name without its case and its spacing, and with each accent in one form."""
    return unicodedata.normalize("NFC", " ".join(str(name).split()).casefold())
