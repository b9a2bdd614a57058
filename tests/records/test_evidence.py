import pandas as pd
import pytest

import gridsim
from gridsim.records.evidence import EvidenceSource, read_evidence
from gridsim.study.scoring.predictions import landscape_of


def evidence(dates, start=1990, **keys):
    data = pd.DataFrame({"row": 0, "col": range(len(dates)), "date": dates, "N": 1})
    scenario = gridsim.Scenario(model="logistic", landscape={"shape": [1, 4]})
    source = EvidenceSource(data=data, kind="counts", **keys)
    return read_evidence(source, scenario.model, landscape_of(scenario), start)


def test_a_range_of_years_is_dated_by_its_middle():
    found = evidence(["2000-2010", "1995-99", "2003/2004", "1991"])
    assert found.year.tolist() == [2005, 1997, 2003, 1991]


def test_a_range_is_before_the_run_only_if_its_middle_is():
    with pytest.warns(gridsim.GridsimWarning, match=r"before the run starts \(1\)"):
        found = evidence(["2000-2010", "2000-2006"], start=2004)
    assert found.is_chosen.tolist() == [True, False]


def test_a_range_must_lie_wholly_within_the_years():
    found = evidence(["2000-2004", "2000-2005", "1999-2004"], years=[2000, 2004])
    assert found.is_chosen.tolist() == [True, False, False]


def test_undated_records_are_of_the_middle_of_the_years():
    with pytest.warns(gridsim.GridsimWarning, match="all are taken as of 2003"):
        assert evidence(["", ""], years=[2000, 2006]).year.tolist() == [2003, 2003]


def test_a_weight_is_the_tables_and_leaves_its_counts_alone():
    found = evidence(["2000"], weight=0.3)
    assert (found.weight, found.counts.tolist()) == (0.3, [[1]])
    with pytest.raises(gridsim.InputError, match="weight: it must be above 0"):
        evidence(["2000"], weight=0)
