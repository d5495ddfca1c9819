"""The same two made-up closes, in the styles that vendors write."""

from pathlib import Path

BAR_FIELDS = ("open", "high", "low", "volume", "adjusted", "as_traded")
EXPECTED = [("2021-03-12", 1234.5), ("2021-03-15", 1240.25)]
DAILY = {
    "tidy": "date,symbol,close\n2021-03-12,X,1234.5\n2021-03-15,X,1240.25\n",
    "adjusted": (
        "Date,Open,High,Low,Close,Adj Close,Volume\n2021-03-12,1,1300,1,1234.5,617.25,9\n"
        "2021-03-15,1,1300,1,1240.25,620.125,9\n"
    ),
    "newest first": (
        "timestamp,close,adjusted_close,dividend_amount,split_coefficient\n"
        "2021-03-15,1240.25,620.125,,1\n2021-03-12,1234.5,617.25,,1\n"
    ),
    "quoted thousands": (
        '\ufeff"Date","Price","Vol.","Change %"\n"03/15/2021","1,240.25","","-0.43%"\n'
        '"03/12/2021","1,234.50","1.2M","0.1%"\n'
    ),
    "flagged": "date,open,close,volume,adjusted\n2021-03-12,1230,1234.5,35K,true\n2021-03-15,0,1240.25,,false\n",
    "midnights in UTC": "Date,Close\n2021-03-11 23:00:00+00:00,1234.5\n2021-03-14 23:00:00+00:00,1240.25\n",
    "dollars": "Date, Close/Last, Volume\n03/15/2021, $1240.25, 5\n03/12/2021, $1234.5, 6\n",
    "polish": "Data;Otwarcie;Zamknięcie;Wolumen\r\n12.03.2021;1;1 234,50 zł;3\r\n15.03.2021;1;1 240,25 zł;3\r\n",
    "german": "Kurshistorie\n\nDatum;Schlusskurs\n12. März 2021;1.234,50\n15. März 2021;1.240,25\n\nQuelle: Börse\n",
    "russian": "Дата\tЦена\tОткр.\n15.03.2021\t1.240,25\t1\n12.03.2021\t1.234,50\t1\n",
    "terminal": "Security,X\n\nDate,PX_LAST,PX_VOLUME\n12-Mar-21,1234.5,3\n13-Mar-21,#N/A N/A,\n15-Mar-21,1240.25,3\n",
    "bars without a header": "2021.03.12,00:00,1230,1236,1229,1234.5,7\n2021.03.15,00:00,1235,1241,1233,1240.25,8\n",
    "three header rows": (
        "Price,Close,High,Volume\nTicker,X,X,X\nDate,,,\n2021-03-12,1234.5,2000,1\n2021-03-15,1240.25,2000,1\n"
    ),
    "local midnights": (
        "Date,Close,Dividends,Stock Splits\n2021-03-12 00:00:00-05:00,1234.5,,0\n2021-03-15 00:00:00-04:00,1240.25,,0\n"
    ),
    "one series": "DATE,X\n2021-03-11,.\n2021-03-12,1234.5\n2021-03-15,1240.25\n",
    "central bank": (
        "data;X;nr tabeli;\n;złoty;;\n20210312;1234,5;49;\n20210315;1240,25;50;\n\nkod ISO;X\nliczba jednostek;1\n"
    ),
    "joined headings": "Index,X.Close,X.Volume,X.Adjusted\n2021-03-12,1234.5,1,617.25\n2021-03-15,1240.25,1,620.125\n",
    "epoch": "time,close\n1615507200000000,1234.5\n1615766400000000,1240.25\n",
    "day numbers": "Date,Close\n44267,1234.5\n44270,1240.25\n",
    "words": 'Date,Close\n"Fri, Mar 12, 2021",1234.5\n"Mon, Mar 15, 2021",1240.25\n',
    "messages": (
        '{"symbol":"X","date":"2021-03-12","close":"1234.5"}\n{"symbol":"X","date":"2021-03-15","close":1240.25}\n'
    ),
    "json table": '[{"Date":1615507200000,"Close":1234.5},{"Date":1615766400000,"Close":1240.25}]',
}
INTRADAY = {
    "tidy": "timestamp,symbol,price\n2021-03-12T09:00:00Z,X,1234.5\n2021-03-12T10:00:00Z,X,1240.25\n",
    "broker": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>,<VOL>\nX,60,20210312,120000,1234.5,1\nX,60,20210312,130000,1240.25,1\n"
    ),
    "no header": "20210312 120000;1230;1236;1229;1234.5;0\n20210312 130000;1235;1241;1233;1240.25;0\n",
    "candles": (
        "1615536000000,1230,1236,1229,1234.5,3,1615539599999\n1615539600000,1235,1241,1233,1240.25,3,1615543199999\n"
    ),
}
CASES = Path(__file__).parents[1] / "cases" / "markets"


def table(header, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in ([[header]] if header else []) + list(rows))
