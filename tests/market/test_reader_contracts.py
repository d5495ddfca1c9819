"""The terms of options and bonds in files."""

import pytest

from streamer.errors import UserError
from streamer.market.files.instruments import read_instruments
from streamer.market.files.positions import read_holdings
from streamer.settings import Settings

PUT = {"type": "option", "underlying": "SPY", "expiry": "2020-03-20", "strike": 280, "right": "put", "multiplier": 100}
NOTE = {"type": "bond", "coupon": 2.5, "maturity": "2030-05-15"}
HEADER = "Symbol,Description,Type,Quantity,Price,Market Value\n"


@pytest.fixture
def listed(tmp_path):
    def read(text):
        (tmp_path / "terms.csv").write_text(text)
        found = read_instruments(tmp_path / "terms.csv", Settings(), print)
        return {symbol: terms.given() for symbol, terms in found.items()}

    return read


@pytest.fixture
def held(tmp_path):
    def read(text, role="positions"):
        (tmp_path / "book.csv").write_text(text)
        (book,) = read_holdings(Settings(currency="USD", **{role: tmp_path / "book.csv"}), print)
        assert not book.rejected
        return {symbol: terms.given() for symbol, terms in book.instruments.items()}

    return read


def test_the_columns_as_people_write_them(listed, held):
    text = (
        "Symbol;Quantity;Type;Underlying;Strike;Multiplier;Exercise Style;Coupon (%);Maturity;Frequency;Day Count\n"
        "P1;1;Put;SPY;2.800,5;100;E;0;20.03.2020;;\n"
        "B1;1000;;;0;0,01;;4,250%;15.05.52;Semi-Annual;ACT/ACT (ICMA)\n"
        "B2;1000;Bond;;;;;4 1/8;15.05.2030;1;30E/360\n"
        "A;5;Stock;;0;;;0;;Quarterly;\n"
    )
    terms = {
        "P1": PUT | {"strike": 2800.5, "exercise": "european"},
        "B1": {"coupon": 4.25, "maturity": "2052-05-15", "frequency": 2, "day_count": "actual/actual"},
        "B2": NOTE | {"coupon": 4.125, "frequency": 1, "day_count": "30e/360"},
        "A": {"type": "stock"},
    }
    assert listed(text) == terms
    assert held(text) == terms | {"B1": terms["B1"] | {"type": "bond"}}


def test_volatility_is_a_symbol_and_never_a_figure(listed, held):
    assert listed("symbol,volatility\nSPY,^VIX\n") == {"SPY": {"volatility": "^VIX"}}
    assert listed("symbol,C/P,volatility\nX1,C,23.5%\n") == {"X1": {"right": "call"}}
    assert held("symbol,quantity,volatility\nSPY,1,0.2\n") == {}


def test_a_future_with_a_maturity_is_no_bond(listed):
    assert listed("symbol,multiplier,maturity\nCLZ0,1000,2020-11-20\n") == {
        "CLZ0": {"multiplier": 1000, "expiry": "2020-11-20"}
    }


@pytest.mark.parametrize("cells", ["0.0425,ACT/ACT", "FRN,ACT/ACT", "4.25,BUS/252"])
def test_a_doubtful_term_stops_a_list_of_instruments_and_costs_a_holding_its_terms(listed, held, cells):
    text = f"symbol,quantity,maturity,coupon,day_count\nB1,1000,2030-05-15,{cells}\n"
    with pytest.raises(UserError, match=r"line 2: the (coupon|day_count)"):
        listed(text)
    assert held(text) == {"B1": {"type": "bond"}}


@pytest.mark.parametrize(
    ("row", "terms"),
    [
        ("SPY 03/20/2020 280.00 P,,,2,1.5,300", PUT),
        ("-SPY200320P280,,,2,,", PUT),
        ("SPY 20MAR20 280 P,,,-2,0.01,-1", PUT),
        ("SPY,SPY Mar 20 '20 $280 Put,,2,1.5,30", PUT | {"multiplier": 10}),
        ("SPY US 03/20/20 P280,,,2,1.5,300", PUT),
        ("X1,PUT (SPY) SPDR S&P500 ETF MAR 20 20 $280 (100 SHS),,2,1.5,300", PUT),
        ('"SPXW 03/20/2020 2,800.00 P",,,2,1.5,300', PUT | {"underlying": "SPX", "strike": 2800}),
        ("SPY200320P00280000,,,2,1.5,30", {"type": "option", "multiplier": 10}),
        ("T 2.5 05/15/30,,,1000,99,990", NOTE),
        ("T 2 1/2 05/15/30,,,10,99,9900", NOTE | {"multiplier": 1000}),
        ("912828ZQ6,US TREASURY NOTE 2.500% DTD 05/15/20 DUE 05/15/30,,1000,99,990", NOTE),
        ("912796XY0,US TREASURY BILL 05/15/2030,Bond,1000,99,990", NOTE | {"coupon": 0}),
        # None of these shows enough.
        ("SPY 03/20/2020 280.00 P,,,2,1.5,411", {"type": "option", "expiry": "2020-03-20"}),
        ("SPY1 200320P280,,,2,1.5,300", {"type": "option", "expiry": "2020-03-20", "multiplier": 100}),
        ("ES 20MAR20 2800 P,,FOP,2,,", {"type": "option", "expiry": "2020-03-20"}),
        ("X1,ACME FRN 2.5% 05/15/30,,1000,99,990", {"type": "bond"}),
        ("X1,ACME 2.5% 2030,,1000,99,990", {"type": "bond", "coupon": 2.5}),
        ("X1,ACME 2.5% 05/15/30,,1000,25,25000", {"type": "stock"}),
    ],
)
def test_a_contract_that_is_spelt_out(held, row, terms):
    assert list(held(HEADER + row + "\n").values()) == [terms]


def test_an_occ_symbol_needs_no_terms(held):
    assert held(HEADER + "SPY   200320P00280000,,Option,2,1.5,300\n") == {}


def test_contracts_under_one_ticker_stay_apart(held):
    bonds = held(HEADER + "IBM,IBM 2.5% 05/15/30,,1000,99,990\nIBM,IBM 4% 06/20/42,,1000,99,990\n")
    assert list(bonds) == ["IBM 2.5% 2030-05-15", "IBM 4% 2042-06-20"]
    header = "Trade Date,Symbol,Type,Strike,Expiry,Action,Quantity,Price,Net Amount\n"
    rows = [f"2020-01-02,SPY,{right},280,2020-03-20,Buy,2,1.5,-301.3\n" for right in ("Put", "Call")]
    assert list(held(header + "".join(rows), "trades").values()) == [PUT, PUT | {"right": "call"}]
