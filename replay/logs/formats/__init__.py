"""Each format turns a file into Polars frames. `format_list.py` lists them."""
