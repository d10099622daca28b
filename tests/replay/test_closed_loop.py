from benchmarks.closed_loop import TRUTH, close_the_loop


def test_a_served_log_gives_other_policies_true_ctr(tmp_path):
    result = close_the_loop(tmp_path, visits=1200)
    assert (result.log["events"], result.warnings) == (1200, [])
    for row in result.results:
        low, high = row.ci95
        assert abs(row.ctr - TRUTH[row.policy]) < 0.8 * (high - low) < 0.12
