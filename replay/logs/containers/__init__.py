"""Files that hold a log in another wrapping: archives, workbooks, Arrow and JSON arrays."""

from bandits.errors import InputError
from replay.logs.containers import archives, json_arrays
from replay.logs.sources.paths import natural_order
from replay.logs.sources.source import Source

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ARROW_FILE, _ARROW_STREAM = b"ARROW1\0\0", b"\xff\xff\xff\xff"


def unwrapped(source: Source, sheet: str | None, inside: bool = False) -> list[Source]:
    """The logs in a file, which is mostly the file itself."""
    if source.frame is not None:
        return [source]
    start = source.start
    try:
        if start.startswith(_OLD_WORKBOOK) or (
            start.startswith(archives.ZIP) and archives.is_workbook(source)
        ):
            from replay.logs.containers.workbooks import sheet_of

            return [sheet_of(source, sheet)]
        if start.startswith(archives.ZIP) or start[257:262] == b"ustar":
            if inside:
                raise InputError(f"{source.name} is an archive within an archive. Unpack it first.")
            members = sorted(
                archives.members(source), key=lambda member: natural_order(member.name)
            )
            if not members:
                raise InputError(f"{source.name}: the archive holds no files.")
            return [each for member in members for each in unwrapped(member, sheet, inside=True)]
    except InputError:
        raise
    except archives.DAMAGE as error:
        raise InputError(
            f"{source.name}: the archive is cut off, damaged or encrypted ({str(error)[:100]}). "
            "Download it again, or unpack it yourself."
        ) from None
    if start.startswith((_ARROW_FILE, _ARROW_STREAM)):
        return [_arrow(source)]
    if json_arrays.is_spread(start):
        return [source.holding(json_arrays.one_to_a_line(source), label="json", unit="item")]
    source.release()
    return [source]


def _arrow(source: Source) -> Source:
    import polars as pl

    path = source.unpacked_path.absolute()
    try:
        is_file = source.start.startswith(_ARROW_FILE)
        source.frame = pl.scan_ipc(path, glob=False) if is_file else pl.read_ipc_stream(path)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{source.name}: the Arrow file is cut off or damaged ({error})."
        ) from None
    source.label = "arrow"
    return source
