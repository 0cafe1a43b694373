import json
from pathlib import Path

import longee

FIT = "longee fit misreport d.csv 'report ~ arm' --id id --time day --test test --window 3"


def test_the_checks_show_in_every_output(cli):
    longee.simulate.misreported_use(200, honesty_sd=0.3).to_csv("d.csv", index=False)
    record = json.loads(cli(f"{FIT} --format json --look-back --report fit.html").out)
    honesty = record["checks"][0]
    assert (honesty["check"], honesty["result"]) == ("equal honesty", "failed")
    assert "--method varying" in honesty["advice"]
    assert [row["days_before"] for row in record["tables"]["look_back"]] == list(range(7))
    page = Path("fit.html").read_text(encoding="utf-8")
    assert "Checks of the assumptions" in page
    assert "Plot: Reports by day before a negative test" in page
    assert "equal honesty" in cli(f"{FIT} --format csv --checks").out
