"""Short summaries that read well in a terminal and in a notebook."""

import html


def short(number: float) -> str:
    """Four significant digits, without an exponent at everyday sizes: 0.01235, 876.5, 12,350."""
    return f"{float(f'{number:.4g}'):,.10g}"


class Summary(str):
    """Text that shows as itself, where a plain string would show its quotes and escapes."""

    @classmethod
    def of(cls, title: str, topics: dict[str, str], notes: tuple[str, ...] = ()) -> "Summary":
        rows = [*topics.items(), *(("note", note) for note in notes)]
        width = max(len(topic) for topic, _ in rows)
        return cls("\n".join([title, *(f"  {topic:<{width}}  {text}" for topic, text in rows)]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(self)}</pre>'
