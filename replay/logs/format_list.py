"""The formats that can be read, in the order in which a file is tried against them."""

# A format is imported when its turn comes, so a log pays only for those listed before its own.
FORMATS = {
    "r6a": "r6:R6A",
    "r6b": "r6:R6B",
    "converted": "scanned:Scanned",
    "dsjson": "dsjson:DsJson",
    "vw-json": "dsjson:PlainJson",
    "armchair": "json_lines:ServiceLog",
    "jsonl": "json_lines:JsonLines",
    "parquet": "parquet:Parquet",
    "vw": "vowpal:SingleLine",
    "vw-adf": "vowpal:MultiLine",
    "obd": "csv:OpenBandit",
    "tsv": "csv:Tsv",
    "csv": "csv:Csv",
    "frame": "parquet:Frame",
}
