"""The limits past which input is refused. `docs/logs.md` states them."""

MAX_LINE_BYTES = 8 << 20
MAX_POOL = 10_000  # arms on offer at one event
MAX_FEATURES = 100_000  # features of one context or one arm, and columns of a table
MAX_DEPTH = 32  # levels of nesting in JSON
MAX_COUNT = 10**12  # events that one row sums up
MAX_ARCHIVE_BYTES = 20 << 30  # of a zip or tar file, unpacked
MAX_PACKING = 200  # how many times its own size a large archive or workbook may unpack to
MAX_MEMBERS = 100_000  # files in an archive
MAX_WORKBOOK_BYTES = 1 << 30  # unpacked
MAX_SHEET_CELLS = 50_000_000
