"""The shell's tables and captions do not depend on what the columns are called."""

import pytest

from laws.analyses import trial


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_columns_may_share_the_names_of_our_own(cli, format):
    trial("cost").rename(columns={"arm": "estimate", "y": "negative"}).to_csv("a.csv", index=False)
    shown = cli(
        "longee fit ipw a.csv 'negative ~ estimate' --id person --time week --family gamma "
        f"--link log --dropout 'lag(negative)' --ratios --means estimate --format {format}"
    )
    assert (shown.code, "estimate_" in shown.out) == (0, True)
    assert format != "table" or "Ratios of means" in shown.out
