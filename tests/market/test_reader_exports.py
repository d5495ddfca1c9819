"""Holdings and trades in the layouts that people have."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.errors import UserError
from streamer.market.files.holdings.reading import UNDATED
from streamer.market.files.positions import read_holdings
from streamer.settings import Settings
from tests.market.exports import write_holdings, write_trades

seeds = st.integers(0, 2**32)


def read_with_flags(remedies, **given):
    """Each flag that a refusal asks for must settle its doubt."""
    try:
        return read_holdings(Settings(currency="USD", **given), lambda _: None)
    except UserError as error:
        flag = next((flag for flag in remedies if flag in str(error)), None)
        if flag is None:
            raise
    return read_with_flags({other: own for other, own in remedies.items() if other != flag}, **given | remedies[flag])


@settings(max_examples=300)
@given(seed=seeds)
def test_a_book_in_any_layout(tmp_path_factory, seed):
    path, held, date, remedies = write_holdings(tmp_path_factory.mktemp("book"), seed)
    (book,) = read_with_flags(remedies, positions=path)
    assert (book.portfolio, book.date, book.positions) == ("export", date or UNDATED, held)
    assert book.values.keys() <= held.keys()


@settings(max_examples=300)
@given(seed=seeds)
def test_trades_in_any_layout(tmp_path_factory, seed):
    path, trades, remedies = write_trades(tmp_path_factory.mktemp("trades"), seed)
    lists = read_with_flags(remedies, trades=path)
    assert [(own.date, one.symbol, one.quantity, one.price) for own in lists for one in own.trades] == sorted(trades)
    with pytest.raises(UserError, match="--trades"):
        read_with_flags(remedies, positions=path)


@pytest.fixture
def read(tmp_path):
    def read(text, kind="positions", name="F.csv", **given):
        (tmp_path / name).write_text(text)
        return read_holdings(Settings(**{kind: tmp_path / name}, **given), print)

    return read


def test_two_tables_that_could_be_the_holdings_are_named(read):
    text = "Equities\nSymbol,Qty,Mark\nA,1,5.5\n\nFunds\nTicker,Units,Price\nB,2,6.5\n"
    with pytest.raises(UserError, match=r"1 is 'Symbol,Qty,Mark' at line 2; 2 is .* --table 1,2"):
        read(text)
    assert [read(text, table=own)[0].positions for own in ("2", "1,2")] == [{"B": 2}, {"A": 1, "B": 2}]


def test_a_spreadsheets_row_of_sums(read):
    (book,) = read("Date,Symbol,Quantity,Price\n2023-02-13,A,1,5\n2023-02-13,B,2,6\nTotal,,3,11\n")
    assert book.positions == {"A": 1, "B": 2}


@pytest.mark.parametrize(
    ("text", "given"),
    [
        ("Symbol,Quantity,Price\nLong Positions,,\nA,3,5\nShort Positions,,\nB,1,5\n", {}),
        ("Symbol,Quantity,Value\nA,3,9\nTotal Long,,9\n\nSECURITIES SOLD SHORT\nSymbol,Quantity,Value\nB,1,5\n", {}),
        ("Long Short Fund\nAcme Short\nSymbol,Quantity,Price\nShort-term bonds,,\nA,3,5\nB,-1,5\n", {}),
        ("Symbol,Long Qty,Short Qty\nA,3,\nB,,1\n", {}),
        ("Symbol,Quantity,Type\nA,3,Margin\nB,1,Short\n", {"columns": "side=Type"}),
        ("Symbol,Quantity,L/S Ind\nA,3,L\nB,1,S\n", {"columns": "side=L/S Ind"}),
        ("Symbol,Quantity,Is Short\nA,3,N\nB,1,Y\n", {"columns": "side=Is Short"}),
        ("Symbol,Quantity,Status\nA,3,Open\nB,-1,Open\nC,4,Closed\n", {}),
    ],
)
def test_shorts_without_a_sign(read, text, given):
    assert read(text, **given)[0].positions == {"A": 3, "B": -1}
    if given:
        with pytest.raises(UserError, match=f"--columns '{given['columns']}'"):
            read(text)


def test_values_in_thousands_and_foreign_cash_by_its_value(read):
    text = "Holdings (USD thousands)\nTicker,Name,Currency,Market Value (USD)\nA,Alpha,USD,598\n,Cash,EUR,12\n"
    assert read(text, currency="USD")[0].values == {"A": 598_000, "cash:EUR": 12_000}


def test_dated_lots_and_an_account_that_is_named_once(read):
    text = "As of 2023-02-13\nAccount,Symbol,Date,Quantity,Market Value\n"
    text += "IRA,A,2023-01-05,1,5\n,A,2023-02-01,2,10\n,B,2023-02-01,4,9\n"
    with pytest.raises(UserError, match="--as-of 2023-02-13"):
        read(text)
    assert [(own.portfolio, own.positions) for own in read(text, as_of="2023-02-13")] == [("IRA", {"A": 3, "B": 4})]


@pytest.mark.parametrize(
    ("rows", "left"),
    [
        ("1,1,Buy,A,100,Cancel\n1,1,Buy,A,100,New\n2,1,Buy,A,10,New", 10),
        ("1,2,Buy,A,120,Amended\n1,1,Buy,A,100,New", 120),
        ("1,,Buy,A,100,Filled\n1,,Buy,A,100,Filled\n2,,V,A,30,Filled", 170),
    ],
)
def test_cancelled_and_amended_trades(read, rows, left):
    text = "Date,Trade ID,Version,Side,Symbol,Qty,Status\n" + "".join(f"2023-02-13,{row}\n" for row in rows.split("\n"))
    assert sum(trade.quantity for trade in read(text, "trades")[0].trades) == left


def test_unknown_kinds_of_trade_without_signs_are_not_all_purchases(read):
    with pytest.raises(UserError, match="may be purchases or sales"):
        read("Date,Type,Symbol,Units\n2023-02-13,Opened,A,5\n2023-02-14,Ended,A,2\n", "trades")


def test_lots_below_their_summary_count_once(read):
    (book,) = read("Level,Symbol,Quantity\nSummary,A,30\nLot,A,10\nLot,A,20\n")
    assert book.positions == {"A": 30}


@pytest.mark.parametrize(
    ("label", "total", "more"), [("Total", 1000, [700]), ("Total", 300, []), ("All of it", 300, [])]
)
def test_a_total_is_a_check(read, label, total, more):
    (book,) = read(f"Symbol,Quantity,Value\nA,1,100\nB,2,200\n{label},,{total}\n")
    assert (book.positions, list(book.values.values())) == ({"A": 1, "B": 2}, [100, 200, *more])


@pytest.mark.parametrize(
    ("row", "symbol", "kind"),
    [
        ("NVDA,NVDA 1/2/2026 Put $145.00,,2,1.5,300", "NVDA 1/2/2026 PUT $145.00", "option"),
        ("SPY   200320P00280000,,,2,1.5,30", "SPY   200320P00280000", "option"),
        ("IBM,IBM 4.25% 05/15/2049,,1000,99,990", "IBM 4.25% 2049-05-15", "bond"),
        ("IBM,,Fixed Income,1000,99,990", "IBM bond", "bond"),
        ("AGG,,Fixed Income,10,99,990", "AGG", "stock"),
        ("CASH,Pathward,Stock,10,50,500", "CASH", "stock"),
        ("USD,Ultra Semiconductors,Stock,10,50,500", "USD", "stock"),
        (",Index Fund Plus (VIIIX),Fund,10,50,500", "VIIIX", "stock"),
    ],
)
def test_what_a_row_is(read, row, symbol, kind):
    (book,) = read(f"Symbol,Description,Type,Quantity,Price,Value\n{row}\n")
    assert (list(book.positions), book.instruments[symbol].type) == ([symbol], kind)


def test_foreign_cash_is_in_its_own_currency(read):
    rows = "EUR,EUR CASH,1000,1080\n,JAPANESE YEN,15000,100\nSPAXX,MONEY MARKET,,12.5\nA,Alpha,1,5\n"
    (book,) = read("Ticker,Name,Shares,Market Value\n" + rows, currency="USD")
    assert book.positions == {"cash:EUR": 1000, "cash:JPY": 15_000, "cash:USD": 12.5, "A": 1}


def test_amount_is_a_quantity_where_the_values_say_so(read):
    (book,) = read('Product,Symbol/ISIN,Amount,Closing,Local value,Value in EUR\nX,US1,5,"175,5",USD 877.50,"767,81"\n')
    assert (book.positions, book.values, book.instruments["US1"].currency) == ({"US1": 5}, {"US1": 767.81}, "USD")


def test_rows_with_the_dates_of_their_prices_are_one_book(read):
    text = "Symbol,Quantity,Market Value,As Of\nA,1,5,2023-02-01\nB,2,6,2023-02-13\n"
    for book in (*read("Holdings as of 2023-02-13\n" + text), *read(text, as_of="2023-02-13")):
        assert (str(book.date), book.positions) == ("2023-02-13", {"A": 1, "B": 2})


def test_a_book_that_turns_over_wholly_is_taken_for_trades_until_told(read):
    text = "date,symbol,quantity\n2023-01-31,A,5\n2023-02-28,B,7\n2023-03-31,C,9\n"
    with pytest.raises(UserError, match="--whole-books"):
        read(text)
    assert len(read(text, whole_books=True)) == 3


def test_json_with_its_rows_under_a_key(read):
    text = '{"as_of": "2023-02-13", "positions": [{"instrument": {"symbol": "A"}, "qty": "5", "side": "short"}]}'
    assert [(str(book.date), book.positions) for book in read(text, name="F.json")] == [("2023-02-13", {"A": -5})]


@pytest.mark.parametrize(
    ("rows", "trades"),
    [
        ("Buy,A,5,,\nSell,A,2,,\nBuy,A,1,,\nBuy,A,-1,,", [("A", 5), ("A", -2), ("A", 1), ("A", -1)]),
        ("Buy,A,5,,Filled\nBuy,A,9,,Cancelled", [("A", 5)]),
        ("Buy,A,5,,\nFrobnicate,A,3,,", [("A", 5), ("A (Frobnicate)", 3)]),
        ("Alis,A,5,-50,\nSatis,A,2,20,", [("A", 5), ("A", -2)]),
        ("Buy,A,5,,\nTransfer out,A,2,,\nDividend,A,3,1,\nStock Split,A,3,,", [("A", 5), ("A", -2), ("A", 3)]),
    ],
)
def test_what_was_done(read, rows, trades):
    text = "Date,Action,Symbol,Quantity,Net Amount,Status\n" + "".join(
        f"2023-02-13,{row}\n" for row in rows.split("\n")
    )
    assert [(own.symbol, own.quantity) for own in read(text, "trades")[0].trades] == trades


@pytest.mark.parametrize(
    ("row", "cause"), [("Buy,A,lots", "line 2: the quantity 'lots'"), ("Alis,A,5", "may be purchases or sales")]
)
def test_a_trade_that_cannot_be_read_costs_the_file(read, row, cause):
    with pytest.raises(UserError, match=cause):
        read(f"Date,Action,Symbol,Quantity\n2023-02-13,{row}\n", "trades")


def test_exports_that_overlap_count_each_trade_once_and_times_need_a_zone(tmp_path):
    row = "2023-02-13,11:00,A,5\n"
    (tmp_path / "january.csv").write_text("Date,Time,Symbol,Quantity\n" + row)
    (tmp_path / "february.csv").write_text("Date,Time,Symbol,Quantity\n" + 2 * row)
    (tmp_path / "late.csv").write_text("Date,Time,Symbol,Quantity\n" + row.replace("11:00", "14:30"))
    (found,) = read_holdings(Settings(trades=tmp_path, timezone="America/New_York"), print)
    assert [own.timestamp.isoformat() for own in found.trades] == [
        f"2023-02-13T{own}:00-05:00" for own in ("11:00", "11:00", "14:30")
    ]
    assert [own.timestamp for own in read_holdings(Settings(trades=tmp_path), print)[0].trades] == [None] * 3
