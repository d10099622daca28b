import numpy as np
import polars as pl
import pytest

from replay.logs import ReadOptions, open_log

NOTES = ['"two\nlines"', '"a ""quote"", and a comma"', "plain", ""]
READ = ["two\nlines", 'a "quote", and a comma', "plain", None]


@pytest.mark.parametrize("count", [9, 40_000])
@pytest.mark.parametrize("where", [None, "reward % 3 != 1"])
def test_unused_columns_are_read_for_just_the_rows_asked_for(tmp_path, count, where):
    header = "id,arm,reward,again,other,note"
    lines = [f"u{n},a,{n},{n},v{n},{NOTES[n % 4]}" for n in range(count)]
    lines[5:5] = ["", header, "too,few", "u,a,no number,1,v,"]
    (tmp_path / "log.csv").write_bytes("\r\n".join([header, *lines]).encode())
    log, seen = open_log(tmp_path / "log.csv", ReadOptions(skip_bad=True, where=where)), 0
    for events, others in log.with_others():
        rows = np.flatnonzero(np.arange(len(events)) % 7 != 2)
        found, numbers = others[rows].read(), events.rewards[rows].astype(int).tolist()
        assert found["again"].to_list() == numbers
        assert found["id"].to_list() == [f"u{n}" for n in numbers]
        assert found["note"].cast(pl.String).to_list() == [READ[n % 4] for n in numbers]
        seen += len(events)
    assert seen == (count * 2 // 3 + (count % 3 > 0) if where else count)
