"""Tables for the terminal."""


def table_lines(rows: list[list[str]], cell_width: int) -> list[str]:
    """Each row's name on the left, and its cells aligned to the right."""
    width = max((len(row[0]) for row in rows), default=0)
    return [
        f"{name:{width}}" + "".join(f"{x:>{cell_width}}" for x in cells) for name, *cells in rows
    ]
