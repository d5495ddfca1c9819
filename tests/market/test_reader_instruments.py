import pandas as pd
import pytest

from streamer.errors import UserError
from streamer.market.files.instruments import read_instruments
from streamer.settings import Settings

PLAIN = (
    "symbol,type,currency,multiplier,underlying,expiry,Region,lot\n"
    "ES*,Futures,usd,50,ES,2024-09-20,NA,1\nVOD.L,STK,GBX,,,,Europe,100\n"
)
TERMS = {
    "ES*": {
        "type": "future",
        "currency": "USD",
        "multiplier": 50,
        "underlying": "ES",
        "expiry": "2024-09-20",
        "labels": {"region": "NA"},
    },
    "VOD.L": {"type": "stock", "currency": "GBp", "labels": {"region": "Europe"}},
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = content if hasattr(content, "exists") else tmp_path / "terms.csv"
        if path is not content:
            path.write_text(content)
        return {symbol: terms.given() for symbol, terms in read_instruments(path, Settings(), print).items()}

    return read


def test_terms_and_labels_in_any_format(read, tmp_path):
    assert read(PLAIN) == TERMS
    frame = pd.read_csv(tmp_path / "terms.csv", keep_default_na=False)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as workbook:
        pd.DataFrame({"About": ["Our terms"]}).to_excel(workbook, sheet_name="Cover")
        frame.to_excel(workbook, sheet_name="Terms")
    assert read(tmp_path / "a.xlsx") == read(frame.to_json(orient="records")) == TERMS
    german = PLAIN.replace(",", ";").replace("2024-09-20", "20.09.2024").replace(";50;", ";50,0;")
    assert read(f"Stammdaten\n\n{german}\nQuelle: Börse\n") == TERMS


def test_a_symbol_may_repeat_and_what_varies_is_no_label(read):
    content = "date,symbol,close,expiry,state\n2024-01-02,A,5,2024-03-15,up\n2024-01-03,A,6,2024-03-15,down\n"
    assert read(content) == {"A": {"expiry": "2024-03-15"}}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no column of symbols"),
        ("symbol,close\nA,5\n", "no terms or labels"),
        ("symbol,multiplyer\nA,5\n", "line 1: unknown column 'multiplyer'; did you mean 'multiplier'"),
        ("symbol,type\nA,futur\n", "line 2: unknown type 'futur'"),
        ("symbol,currency\nA,USD\nA,EUR\n", "line 3: A is given twice, with other terms: its currency is 'EUR'"),
        ("symbol,currency\nA,dollar\n", "line 2: currency: should be three letters"),
        ("symbol,multiplier\nA,-5\n", "line 2: multiplier"),
        ("symbol,multiplier\nA,1,000\n", "line 2: it has more cells"),
        ('symbol,multiplier\nA,"1,000"\n', "--decimal"),
        ("symbol,expiry\nA,soon\n", "line 2: the expiry 'soon'"),
        ("symbol,type,currency\n,stock,USD\n", "line 2: it has no symbol"),
        ('symbol,sector\nA,"Oil\nB,Gas\n', "line 2: a quotation mark"),
    ],
)
def test_bad_input_names_its_line_and_cause(read, content, cause):
    with pytest.raises(UserError, match=r"terms\.csv") as raised:
        read(content)
    assert cause in str(raised.value)


def test_real_files(read, reference):
    labels = {"sector": "Industrials", "sub_industry": "Industrial Conglomerates"}
    assert read(reference / "sectors.csv.gz")["MMM"] == {"labels": labels}
    contracts = pd.read_csv(reference / "wti_futures_2007_2020.csv.gz").groupby("symbol").expiry.first()
    assert read(reference / "wti_futures_2007_2020.csv.gz") == {k: {"expiry": v} for k, v in contracts.items()}
