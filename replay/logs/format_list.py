"""The formats that can be read, in the order in which a file is tried against them."""

# A format is imported when its turn comes, so a log pays only for those listed before its own.
FORMATS = {
    "r6a": "r6:R6A",
    "r6b": "r6:R6B",
    "converted": "scanned:Scanned",
    "dsjson-ccb": "ranked_json:CcbJson",
    "dsjson-slates": "ranked_json:SlatesJson",
    "dsjson": "dsjson:DsJson",
    "vw-json": "dsjson:PlainJson",
    "armchair-rankings": "ranked_json:RankedLog",
    "armchair": "json_lines:ServiceLog",
    "jsonl": "json_lines:JsonLines",
    "parquet": "parquet:Parquet",
    "vw-ccb": "ranked_text:Ccb",
    "vw-slates": "ranked_text:Slates",
    "vw": "vowpal:SingleLine",
    "vw-adf": "vowpal:MultiLine",
    "obd": "csv:OpenBandit",
    "tsv": "csv:Tsv",
    "csv": "csv:Csv",
    "frame": "parquet:Frame",
}
