import datetime as dt
import gzip
import json

import pandas as pd
import pytest

from streamer.errors import UserError
from streamer.market.files.positions import read_holdings
from streamer.settings import Settings

HEADER = "date,portfolio,symbol,quantity\n"
PLAIN = HEADER + "2020-03-13,DESK,IBM,1300\n2020-03-13,DESK,KO,-100.5\n2020-03-16,DESK,IBM,200\n"
BOOKS = [("2020-03-13", "DESK", {"IBM": 1300, "KO": -100.5}), ("2020-03-16", "DESK", {"IBM": 200})]


def plain(books):
    return [(str(book.date), book.portfolio, None if book.rejected else book.positions) for book in books]


@pytest.fixture
def told():
    return []


@pytest.fixture
def read(tmp_path, told):
    def read(content, **settings):
        path = content if hasattr(content, "exists") else tmp_path / "DESK.csv"
        if path is not content:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return plain(read_holdings(Settings(positions=path, **settings), told.append))

    return read


def json_lines(objects):
    return "".join(json.dumps(item) + "\n" for item in objects)


MESSAGES = [{"date": date, "portfolio": name, "positions": held} for date, name, held in BOOKS]
ROWS = [
    {"date": date, "book": name, "ticker": symbol, "qty": amount}
    for date, name, held in BOOKS
    for symbol, amount in held.items()
]
SPELLINGS = {
    "plain": PLAIN,
    "packed": gzip.compress(PLAIN.encode("utf-16")),
    "german": "Stück;Kürzel;Datum\n200;IBM;16.03.2020\n1.300;IBM;13.03.2020\n-100,5;KO;13.03.2020\n".encode("cp1252"),
    "report": 'Holdings\n\nAs of,Account,Name,Ticker,Shares,Market Value\n3/13/2020,DESK,Big Blue,IBM,"1,300",9\n'
    "3/13/2020,DESK,Coke,KO,(100.5),9\nTotal,,,,1199.5,18\n3/16/2020,DESK,Big Blue,IBM,200,9\n\nPrinted today\n",
    "ledger": PLAIN.replace("-100.5", "100.5-"),
    "sides": "date,symbol,qty,L/S\n20200313,IBM,1300,Long\n20200313,KO,100.5,S\n20200316,IBM,200,L\n",
    "signed sides": "date,symbol,qty,side\n20200313,IBM,1300,long\n20200313,KO,-100.5,short\n20200316,IBM,200,long\n",
    "messages": json_lines(reversed(MESSAGES)),
    "a later message": json_lines([MESSAGES[1] | {"positions": {"KO": 1}}, *MESSAGES]),
    "array": json.dumps(MESSAGES, indent=1),
    "json rows": json_lines(ROWS),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_books(read, name):
    assert read(SPELLINGS[name]) == BOOKS


def test_frames_workbooks_and_parquet(read, told, tmp_path):
    frame = pd.DataFrame(ROWS).astype({"date": "datetime64[ns]"})
    frame.to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as workbook:
        pd.DataFrame({"About": ["Our positions"]}).to_excel(workbook, sheet_name="Cover")
        frame.to_excel(workbook, sheet_name="Held")
    assert read(tmp_path / "a.parquet") == read(tmp_path / "a.xlsx") == read(tmp_path) == BOOKS
    for form in (frame, frame.set_index("date"), frame.set_index(["date", "book", "ticker"])["qty"]):
        assert plain(read_holdings(Settings(), told.append, positions=form)) == BOOKS


def test_midnights_written_in_utc_keep_their_local_date(told):
    dates = pd.bdate_range("2021-03-22", periods=12, tz="Europe/Warsaw")
    frame = pd.DataFrame({"date": dates.tz_convert("UTC"), "symbol": "A", "quantity": 1})
    books = read_holdings(Settings(), told.append, positions=frame)
    assert [book.date for book in books] == list(dates.date)
    assert books[0].date == dt.date(2021, 3, 22)


def test_symbols_stay_text_and_cash_may_show_its_currency(read):
    rows = "".join(f"2020-03-13,007,{symbol},1\n" for symbol in ("NA", "0700", "TRUE", "1E3"))
    held = {"NA": 1, "0700": 1, "TRUE": 1, "1E3": 1, "cash:EUR": -5}
    assert read(HEADER + rows + "2020-03-13,007,cash:EUR,-€5\n") == [("2020-03-13", "007", held)]


@pytest.mark.parametrize("row", [",", ",0"])
def test_an_empty_symbol_states_a_flat_book(read, row):
    assert read(PLAIN + f"2020-03-17,DESK,{row}\n") == [*BOOKS, ("2020-03-17", "DESK", {})]


@pytest.mark.parametrize(
    ("row", "held"),
    [
        ("IBM,-50", {"IBM": 150}),
        (",5", {"IBM": 200, "(unidentified)": 5}),
        ("#N/A,5", {"IBM": 200, "(unidentified)": 5}),
    ],
)
def test_lots_add_up_and_a_row_without_a_symbol_is_a_leg(read, row, held):
    assert read(PLAIN + f"2020-03-16,DESK,{row}\n")[1] == ("2020-03-16", "DESK", held)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("KO,lots", "'lots' is not a number"),
        ("KO,(5", "not a number"),
        (",#REF!", "not a number"),
        ("KO,", "KO has no quantity"),
        ("KO,1e99", "out of range"),
        ("KO,5%", "a weight or a value"),
        ("KO,$500", "a weight or a value"),
        ("KO,1,000", "needs quotes"),
    ],
)
def test_a_bad_row_costs_its_whole_book_and_no_other(read, told, row, cause):
    found = read(PLAIN + f"2020-03-16,DESK,{row}\n2020-03-16,B,KO,1\n")
    assert found == [BOOKS[0], ("2020-03-16", "B", {"KO": 1}), ("2020-03-16", "DESK", None)]
    assert "rejected all of DESK on 2020-03-16: line 5: " in told[-1]
    assert cause in told[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("date,symbol,qty,side\n2020-03-13,A,-1,long\n", "it is long, but"),
        ("date,symbol,qty,side\n2020-03-13,A,1,\n", "neither long nor short"),
        (HEADER + "2020-03-13,DESK", "cut short"),
        ("date,symbol,qty,ccy\n2020-03-13,A,1,euros\n", "line 2: currency: should be three letters"),
        ("date,symbol,qty,multiplier\n2020-03-13,A,1,#REF!\n", "the multiplier '#REF!' is not a number"),
        ("date,symbol,qty,expiry\n2020-03-13,A,1,SEP\n", "the expiry 'SEP' is not a valid date"),
        ("date,symbol,qty\n2020-03-13 09:31:12,A,1\n2020-03-13 14:02:55,B,1\n", "two snapshots or parts of one"),
        ("date,symbol,qty\n2020-03-13,A,1\n2020-03-13,,\n", "says flat"),
        ("date,symbol,qty,ccy\n2020-03-13,A,1,USD\n2020-03-13,A,2,EUR\n", "A is given twice, with other terms"),
        (json_lines([MESSAGES[0] | {"positions": {"A": "many"}}]), "line 1: positions.A"),
    ],
)
def test_other_rejections(read, told, content, cause):
    assert read(content) == [("2020-03-13", "DESK", None)]
    assert cause in told[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        (PLAIN.removeprefix(HEADER), "no header"),
        (PLAIN + "2020-02-30,DESK,KO,1\n", "line 5: '2020-02-30' is not a valid date"),
        (PLAIN + ",DESK,KO,1\n", "line 5: it has no date"),
        (PLAIN + "2020-03-16,,KO,1\n", "line 5: it has no portfolio"),
        (PLAIN.replace("KO", '"KO'), "line 3: a quotation mark"),
        (PLAIN.replace("quantity", "weight"), "'weight' but no quantity"),
        (PLAIN.replace("quantity", "Amount"), "--columns 'quantity=Amount'"),
        (PLAIN.replace("quantity", "Held"), "--columns quantity=HEADING"),
        ("date,symbol,qty,quantity\n2020-03-13,A,1,2\n", "both 'qty' and 'quantity'"),
        ("date,symbol,qty,book\n2020-03-13,A,1,000,DESK\n", "needs quotes"),
        ("date,symbol,qty,side\n2020-03-13,A,1,Buy\n", "give it as --trades"),
        ("date,symbol,qty,type\n2020-03-13,A,1,Short\n", "'type' seems to tell shorts from longs"),
        ("date,symbol,qty\n01/02/2020,A,1\n", "--date-order"),
        ('date,symbol,qty\n2020-03-13,A,"1,000"\n', "--decimal"),
        ("date\tsymbol\tqty\n2020-03-13\tA\t1.000-\n", "--decimal"),
        ('{"portfolio": "D", "date": "2020-03-13", "positions": {"A": 1, "A": 2}}', "'A' is given twice"),
        (json_lines(ROWS) + '{"date": "2020-03-16", "bo', "line 4: malformed JSON"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(read, content, cause):
    with pytest.raises(UserError, match=r"DESK\.csv") as raised:
        read(content)
    assert cause in str(raised.value)


def test_a_doubtful_point_is_told_and_the_flag_settles_it(read, told):
    content = "date,symbol,qty\n2020-03-13,A,1.500\n"
    assert read(content)[0][2] == {"A": 1.5}
    assert "--decimal comma" in told[-1]
    assert read(content, decimal="comma")[0][2] == {"A": 1500}


def test_terms_are_given_when_they_appear_or_change(tmp_path):
    (tmp_path / "a.csv").write_text(
        "date,book,symbol,qty,Type,Ccy,Multiplier,Expiry,Sector,labels.Trader,Lot Size\n"
        "03/13/2020,D,ES,1,FUT,USD,50,06/05/2020,,Ann,1\n"
        "03/13/2020,D,VOD,1,Margin,GBp,0,,Telecom,,100\n"
        "03/13/2020,D,cash:EUR,1,Cash,EUR,1,,,,\n"
        "03/16/2020,D,ES,2,Futures,USD,50,,,Ann,1\n"
        "03/16/2020,D,VOD,1,Equity,GBp,,,Telecom,,100\n"
        "03/16/2020,E,ES,1,,,50,,,,\n"
    )
    future = {"type": "future", "currency": "USD", "multiplier": 50, "expiry": "2020-06-05"}
    stock = {"currency": "GBp", "labels": {"sector": "Telecom"}}
    books = read_holdings(Settings(positions=tmp_path / "a.csv"), print)
    assert [{symbol: terms.given() for symbol, terms in book.instruments.items()} for book in books] == [
        {"ES": future | {"labels": {"Trader": "Ann"}}, "VOD": stock},
        {"VOD": stock | {"type": "stock"}},
        {"ES": {"multiplier": 50}},
    ]


@pytest.mark.parametrize("between", [" ", ","])
@pytest.mark.parametrize(
    ("rows", "held", "gone"),
    [
        (["16:00,B,2", "11:00,A,1"], {"B": 2}, True),
        (["11:07:01,A,1", "11:07:02,B,1", "16:03:59,A,2", "16:04:00,C,3"], {"A": 2, "C": 3}, True),
        (["15:59,A,1", "16:00,A,2"], {"A": 2}, False),
        (["15:59:58,A,1", "16:00:00,B,2", "16:01:30,C,3"], {"A": 1, "B": 2, "C": 3}, False),
        ([",A,1", "16:00,B,2"], {"A": 1, "B": 2}, False),
    ],
)
def test_the_last_snapshot_is_the_close(read, told, between, rows, held, gone):
    header = "date,time,symbol,qty\n" if between == "," else "date,symbol,qty\n"
    assert read(header + "".join(f"2020-03-13{between}{row}\n" for row in rows)) == [("2020-03-13", "DESK", held)]
    assert ("no longer has" in told[-1]) == gone


def test_a_bad_message_marks_its_book_wherever_that_can_be_told(read):
    bad = '{"portfolio": "A", "date": "soon", "positions": {}}\n{"portfolio": "B", "date": "2020-03-16", "posi\n{"po\n'
    assert read(json_lines(MESSAGES) + bad) == [
        ("0001-01-01", "A", None),
        BOOKS[0],
        ("2020-03-16", "B", None),
        BOOKS[1],
    ]


def test_two_files_that_disagree_on_a_book_lose_it(read, told, tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    (tmp_path / "b.csv").write_text(HEADER + "2020-03-16,DESK,KO,5\n")
    assert read(tmp_path) == [BOOKS[0], ("2020-03-16", "DESK", None)]
    assert "a.csv has other positions" in told[-1]


def test_two_spellings_of_a_portfolio_are_pointed_out(read, told):
    read(PLAIN.replace("DESK,KO", "Desk,KO"))
    assert "'DESK' and 'Desk' are taken for two portfolios" in told[-1]
