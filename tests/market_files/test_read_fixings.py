import pandas as pd
import pytest

from ratesfw.files.market.fixings import read_fixings
from ratesfw.foundation.errors import FileError


@pytest.mark.parametrize(
    "text",
    [
        "date,rate\n2021-07-06,0.0005\n2021-07-02,0.0004\n2021-07-02,0.0004\n",
        "Date;Rate (%)\n02.07.2021;0,04\n06.07.2021;0,05\n",
        "date,rate (% per annum)\n2021-07-02,0.04\n2021-07-06,0.05\n",
        "Rates in percent\ndate,rate\n2021-07-02,0.04\n2021-07-06,0.05\n",
        "DATE,SOFR\n2021-07-02,0.04\n2021-07-05,.\n2021-07-06,0.05\n",
        "observation_date,EFFR\n2021-07-02,0.04\n2021-07-05,\n2021-07-06,0.05\n",
        "Effective Date,Rate Type,Rate (%),Volume\n07/06/2021,SOFR,0.05,900\n07/02/2021,SOFR,0.04,800\n",
        '"Date","Sterling overnight index average [a] IUDSOIA"\n"06 Jul 21","0.05"\n"02 Jul 21","0.04"\n',
        "Titre :;Taux\nUnité :;Pourcent (PC)\nSource :;X\n2021-07-06;0,05\n2021-07-05;-\n2021-07-02;0,04\n",
        "KEY,TIME_PERIOD,OBS_VALUE,DECIMALS\nX,2021-07-02,0.04,3\nX,2021-07-06,0.05,3\n",
        "Date:,2021-07-07\n,date,rate\n0,2021-07-02,0.0004\n1,2021-07-06,0.0005\n",
    ],
)
def test_layouts(saved, text):
    fixings = read_fixings(saved(text))
    assert isinstance(fixings.index, pd.DatetimeIndex)
    assert list(fixings.items()) == [(pd.Timestamp("2021-07-02"), 0.0004), (pd.Timestamp("2021-07-06"), 0.0005)]


@pytest.mark.parametrize(
    ("text", "setting", "value"),
    [
        ("date,rate\n2024-03-18,5.31\n", "units", "percent"),
        ("date,SOFR\n2024-03-18,0.0531\n", "units", "decimal"),
        ("date,rate\n01/03/2024,0.0531\n", "date_order", "day-first"),
        ("DATE,SOFR,EFFR\n2024-03-18,5.31,5.33\n", "column", "sofr"),
        ("Effective Date,Rate Type,Rate (%)\n03/18/2024,EFFR,5.33\n03/18/2024,SOFR,5.31\n", "column", "SOFR"),
    ],
)
def test_an_ambiguity_names_the_setting_that_resolves_it(saved, text, setting, value):
    with pytest.raises(FileError, match=f"set {setting} to"):
        read_fixings(saved(text))
    assert read_fixings(saved(text), **{setting: value}).tolist() == [0.0531]


def test_bad_rows_come_together(saved):
    text = "date,rate\n2024-03-14,0.05\n2024-03-14,0.051\n2024-03-32,0.05\n2024-03-18,5.31\n,0.05\n2024-03-19,x\n"
    with pytest.raises(FileError) as error:
        read_fixings(saved(text))
    places = [(problem.row, problem.column) for problem in error.value.problems]
    assert places == [(3, "rate"), (4, "date"), (5, "rate"), (6, "date"), (7, "rate")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("observation_date,SOFRINDEX\n2024-03-18,1.12\n", "compounded index"),
        ("date,level\n2024-03-18,108.2\n", "not an index"),
        ("date,rate\n2024-03-18,\n", "no rates"),
        ("date\n2024-03-18\n", "'rate' is missing"),
    ],
)
def test_files_without_rates(saved, text, message):
    with pytest.raises(FileError, match=message):
        read_fixings(saved(text))


@pytest.mark.parametrize(
    ("rates", "index", "column", "dates", "basis"),
    [
        ("nyfed_sofr", "nyfed_sofr_averages_index", 16, "%m/%d/%Y", 360),
        ("ecb_estr", "ecb_estr_compounded_index", 2, "%Y-%m-%d", 360),
        ("banque_de_france_estr", "ecb_estr_compounded_index", 2, "%Y-%m-%d", 360),
        ("boe_sonia", "boe_sonia_compounded_index", 1, "%d %b %y", 365),
    ],
)
def test_publishers_rates_compound_to_their_index(publishers, rates, index, column, dates, basis):
    frame = pd.read_csv(publishers / f"{index}.csv")
    levels = pd.Series(frame.iloc[:, column].to_numpy(), pd.to_datetime(frame.iloc[:, 0], format=dates)).sort_index()
    fixings = read_fixings(publishers / f"{rates}.csv")[levels.index[0] : levels.index[-1]]
    days = (fixings.index[1:] - fixings.index[:-1]).days.to_numpy()
    growth = (1 + fixings.to_numpy()[:-1] * days / basis).cumprod()
    assert growth == pytest.approx(levels[fixings.index[1:]].to_numpy() / levels.iloc[0], abs=2e-8)
    with pytest.raises(FileError, match="compounded index"):
        read_fixings(publishers / f"{index}.csv")
