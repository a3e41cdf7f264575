"""Vendors' files with all their columns. The headings are theirs, and the prices are Black's."""

import datetime as dt
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import norm

import volspec as vs
from volspec.runtime.readers.columns.symbols import read_symbol

SPOT, RATE, VOL = 5000.0, 0.04, 0.2
TODAY, EXPIRIES = dt.date(2024, 5, 15), (dt.date(2024, 6, 27), dt.date(2024, 9, 26))
STRIKES = range(4400, 5800, 100)
YEARS = [(expiry - TODAY).days / 365 for expiry in EXPIRIES]


class Option(NamedTuple):
    expiry: dt.date
    strike: int
    side: str
    word: str
    years: float
    forward: float
    mid: float
    bid: float
    ask: float
    coins: float
    delta: float
    occ: str


def option(expiry, strike, side):
    years, sign = (expiry - TODAY).days / 365, 1 if side == "C" else -1
    forward, deviation = SPOT * np.exp(RATE * years), VOL * np.sqrt(years)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    value = sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation)))
    mid = round(value * np.exp(-RATE * years), 4)
    occ, word = f"SPXW{expiry:%y%m%d}{side}{1000 * strike:08}", "call" if side == "C" else "put"
    ends = round(mid - 0.05, 4), round(mid + 0.05, 4)
    coins, delta = round(value / forward, 8), round(sign * norm.cdf(sign * d1), 4)
    return Option(expiry, strike, side, word, years, round(forward, 4), mid, *ends, coins, delta, occ)


PAIRS = [(option(day, strike, "C"), option(day, strike, "P")) for day in EXPIRIES for strike in STRIKES]
OPTIONS = [one for pair in PAIRS for one in pair]


def long(headings, row, options=OPTIONS):
    return "\n".join([headings, *(row.format(o=one) for one in options)]) + "\n"


def wide(headings, row, pairs=PAIRS):
    return "\n".join([headings, *(row.format(c=call, p=put) for call, put in pairs)]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="quotes.csv", **options):
        (tmp_path / name).write_text(text)
        return vs.read_quotes(tmp_path / name, **options)

    return read


def assert_is_the_chain(quotes, years=YEARS):
    assert np.unique(quotes.maturities) == pytest.approx(years, abs=0.02 / 365)
    assert quotes.forwards == pytest.approx(SPOT * np.exp(RATE * quotes.maturities), rel=2e-5)
    assert quotes.vols == pytest.approx(VOL, abs=2e-4)
    assert quotes.strikes == pytest.approx(list(STRIKES) * len(years))


OPTIONMETRICS = (
    "secid,date,symbol,symbol_flag,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,volume,open_interest,"
    "impl_volatility,delta,gamma,vega,theta,optionid,cfadj,am_settlement,contract_size,ss_flag,forward_price,"
    "expiry_indicator,root,suffix,cusip,ticker,sic,index_flag,exchange_d,class,issue_type,issuer,exercise_style"
)
DERIBIT_NAME = "BTC-{o.expiry:%d%b%y}-{o.strike}-{o.side}"
FILES = {
    "DataShop with calculations": long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,open,high,low,close,trade_volume,"
        "bid_size_1545,bid_1545,ask_size_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,"
        "implied_underlying_price_1545,active_underlying_price_1545,implied_volatility_1545,delta_1545,gamma_1545,"
        "theta_1545,vega_1545,rho_1545,bid_size_eod,bid_eod,ask_size_eod,ask_eod,underlying_bid_eod,"
        "underlying_ask_eod,vwap,open_interest,delivery_code",
        "^SPX,2024-05-15,SPXW,{o.expiry},{o.strike}.000,{o.side},0,0,0,0,0,9,{o.bid},9,{o.ask},0.0000,0.0000,"
        "0.0000,5000.0000,0.2000,0.5,0,0,0,0,9,1,9,2,0,0,0,10,",
    ),
    "DataShop at the close": long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_eod,ask_eod,underlying_bid_eod,"
        "underlying_ask_eod",
        "^SPX,2024-05-15,SPXW,{o.expiry},{o.strike},{o.side},0,{o.bid},{o.ask},4999,5001",
    ),
    "DataShop by interval": long(
        "underlying_symbol,quote_datetime,root,expiration,strike,option_type,open,high,low,close,trade_volume,bid_size,"
        "bid,ask_size,ask,underlying_bid,underlying_ask,implied_underlying_price,active_underlying_price,"
        "implied_volatility,delta,gamma,theta,vega,rho,open_interest",
        "^SPX,2024-05-15 16:00:00,SPXW,{o.expiry},{o.strike},{o.side},0,0,0,0,0,9,{o.bid},9,{o.ask},4999,5001,"
        "{o.forward},5000,0.2,0.5,0,0,0,0,7",
    ),
    "OptionMetrics": long(
        OPTIONMETRICS,
        "108105,2024-05-15,SPXW {o.expiry:%y%m%d}{o.side}{o.strike}000,1,{o.expiry},,{o.side},{o.strike}000,{o.bid},"
        "{o.ask},0,5,-99.99,-99.99,-99.99,-99.99,-99.99,1,1,0,100,0,{o.forward},w,,,64881510,SPX,9999,1,32768,,A,CBOE,E",
    ),
    "OptionMetrics without symbols or forwards": long(
        OPTIONMETRICS,
        "108105,15MAY2024,,1,{o.expiry:%d%b%Y},,{o.side},{o.strike}000,{o.bid},"
        "{o.ask},0,5,0.2,0.5,0,0,0,1,1,0,100,0,,w,,,64881510,SPX,9999,1,32768,,A,CBOE,E",
    ),
    "OptionMetrics with its strikes divided": long(
        "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer",
        "108105,20240515,{o.expiry:%Y%m%d},{o.side},{o.strike},{o.bid},{o.ask}",
    ),
    "OptionsDX": wide(
        "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [QUOTE_TIME_HOURS], [UNDERLYING_LAST], [EXPIRE_DATE], "
        "[EXPIRE_UNIX], [DTE], [C_DELTA], [C_GAMMA], [C_VEGA], [C_THETA], [C_RHO], [C_IV], [C_VOLUME], [C_LAST], "
        "[C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_SIZE], [P_LAST], [P_DELTA], [P_GAMMA], [P_VEGA], "
        "[P_THETA], [P_RHO], [P_IV], [P_VOLUME], [STRIKE_DISTANCE], [STRIKE_DISTANCE_PCT]",
        "1715803200, 2024-05-15 16:00, 2024-05-15, 16.000000, 5000.000000, {c.expiry}, 0, 43.04, 0.5, 0, 0, 0, 0, 0.2,"
        " , 0.0, 1 x 1, {c.bid}, {c.ask}, {c.strike}, {p.bid}, {p.ask}, 1 x 1, 0.0, -0.5, 0, 0, 0, 0, , , 1, 0.1",
    ),
    "ORATS": wide(
        "ticker,cOpra,pOpra,stkPx,expirDate,yte,strike,cVolu,cOi,pVolu,pOi,cBidPx,cValue,cAskPx,pBidPx,pValue,pAskPx,"
        "cBidIv,cMidIv,cAskIv,smoothSmvVol,pBidIv,pMidIv,pAskIv,iRate,divRate,residualRateData,delta,gamma,theta,vega,"
        "rho,phi,driftlessTheta,extVol,extCTheo,extPTheo,spot_px,trade_date",
        "SPX,{c.occ},{p.occ},5000,{c.expiry:%m/%d/%Y},{c.years:.2f},{c.strike},0,0,0,0,{c.bid},1,{c.ask},{p.bid},1,"
        "{p.ask},0.2,0.2,0.2,0.2,0.2,0.2,0.2,0.04,0,0,0.5,0,0,0,0,0,0,0.2,1,1,5000,5/15/2024",
    ),
    "historicaloptiondata": long(
        "UnderlyingSymbol,UnderlyingPrice,Flags,OptionSymbol,Type,Expiration, DataDate,Strike,Last,Bid,Ask,Volume,"
        "OpenInterest,T1OpenInterest,IVMean,IVBid,IVAsk,Delta,Gamma,Theta,Vega,AKA",
        "SPX,5000,*,{o.occ},{o.word},{o.expiry:%m/%d/%Y},05/15/2024,{o.strike},0,{o.bid},{o.ask},0,0,0,0.2,0.2,0.2,"
        "0.5,0,0,0,{o.occ}",
    ),
    "DeltaNeutral": long(
        "underlying,underlying_last,exchange,optionroot,optionext,type,expiration,quotedate,strike,last,bid,ask,volume,"
        "openinterest,impliedvol,delta,gamma,theta,vega,optionalias",
        "SPX,5000,*,{o.occ},,{o.word},{o.expiry:%m/%d/%Y},05/15/2024,{o.strike},0,{o.bid},{o.ask},0,0,0.2,0.5,0,0,0,x",
    ),
    "yfinance": long(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,change,percentChange,volume,openInterest,"
        "impliedVolatility,inTheMoney,contractSize,currency",
        "0,{o.occ},2024-05-15 20:00:00+00:00,{o.strike},1,{o.bid},{o.ask},0,0,,3,0.2,True,REGULAR,USD",
    ),
    "Yahoo's page": long(
        "Contract Name,Last Trade Date (EDT),Strike,Last Price,Bid,Ask,Change,% Change,Volume,Open Interest,"
        "Implied Volatility",
        "{o.occ},5/15/2024 4:00 PM,{o.strike},1,{o.bid},{o.ask},0.00,0.00%,-,3,20.00%",
    ),
    "settlement prices": long(
        "Date,Symbol,Expiry,Strike,Type,Settlement,Vol,Open Int",
        "2024-05-15,SPXW,{o.expiry},{o.strike},{o.side},{o.mid},120,7",
    ),
    "Deribit's summary": long(
        "mid_price,volume_usd,quote_currency,estimated_delivery_price,creation_timestamp,base_currency,"
        "underlying_index,underlying_price,mark_iv,volume,interest_rate,price_change,open_interest,ask_price,bid_price,"
        "instrument_name,mark_price,last,low,high",
        "{o.coins},0,BTC,5000,1715760000000,BTC,SYN.BTC,{o.forward},20.0,0,0.0,,1,{o.coins},{o.coins},"
        + DERIBIT_NAME
        + ",{o.coins},,,",
    ),
    "Tardis": long(
        "exchange,symbol,timestamp,local_timestamp,type,strike_price,expiration,open_interest,last_price,bid_price,"
        "bid_amount,bid_iv,ask_price,ask_amount,ask_iv,mark_price,mark_iv,underlying_index,underlying_price,delta,"
        "gamma,vega,theta,rho",
        f"deribit,{DERIBIT_NAME},1715760000000000,1715760000000123,"
        "{o.word},{o.strike},EXPIRY{o.expiry:%m},1,,{o.coins},1,20,{o.coins},1,20,{o.coins},20,SYN.BTC,{o.forward},"
        "0.5,0,0,0,0",
    )
    .replace("EXPIRY06", "1719475200000000")
    .replace("EXPIRY09", "1727337600000000"),
}


@pytest.mark.parametrize("vendor", FILES)
def test_a_vendors_file_needs_no_options(read, vendor):
    assert_is_the_chain(read(FILES[vendor]))


def test_datashop_is_quoted_a_quarter_before_the_close(read):
    quotes = read(FILES["DataShop with calculations"])
    assert (quotes.as_of.time(), quotes.spot) == (dt.time(15, 45), SPOT)


def test_the_spot_lies_between_its_bid_and_ask(read):
    assert read(FILES["DataShop at the close"]).spot == SPOT


def test_nasdaq_gives_each_expiry_once(read):
    text = "expirygroup,expiryDate,c_Last,c_Bid,c_Ask,c_Volume,strike,p_Last,p_Bid,p_Ask,p_Volume"
    row = ",{c.expiry:%b %d},--,{c.bid},{c.ask},--,{c.strike},--,{p.bid},{p.ask},--"
    for expiry in EXPIRIES:
        text += wide(f'\n"{expiry:%B %d, %Y}",,,,,,,,,,', row, [pair for pair in PAIRS if pair[0].expiry == expiry])
    assert_is_the_chain(read(text, as_of=TODAY, exercise="european"))


def test_barchart_has_its_dates_in_the_files_name(read):
    text = long(
        'Strike,Moneyness,Bid,Mid,Ask,Latest,Change,%Change,Volume,"Open Int","OI Chg",IV,Delta,Type,Time',
        '"{o.strike:,}.00",-4.00%,{o.bid},{o.mid},{o.ask},0.00,unch,unch,0,"1,200",unch,20.00%,{o.delta},'
        '{o.word},"14:01 CT"',
        OPTIONS[: 2 * len(STRIKES)],
    )
    assert_is_the_chain(read(text, "$spx-options-exp-2024-06-27-weekly-show-all-stacked-05-15-2024.csv"), YEARS[:1])


def test_nse_mirrors_its_columns_and_names_the_expiry_in_the_file(read):
    text = wide(
        "CALLS,,PUTS\n,OI,CHNG IN OI,VOLUME,IV,LTP,CHNG,BID QTY,BID,ASK,ASK QTY,STRIKE,"
        "BID QTY,BID,ASK,ASK QTY,CHNG,LTP,IV,VOLUME,CHNG IN OI,OI,",
        ',"1,20,000",-,-,20.00,-,-,50,{c.bid},{c.ask},50,"{c.strike:,}.00",50,{p.bid},{p.ask},50,-,-,-,-,-,"1,20,000",',
        PAIRS[: len(STRIKES)],
    )
    assert_is_the_chain(read(text, "option-chain-ED-NIFTY-27-Jun-2024.csv", as_of=TODAY), YEARS[:1])
    assert_is_the_chain(read(text, as_of=TODAY, expiry=EXPIRIES[0]), YEARS[:1])
    with pytest.raises(vs.InputError, match="--expiry"):
        read(text, as_of=TODAY)


@pytest.mark.parametrize(
    ("headings", "row", "others"),
    [
        (
            "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,OPEN,HIGH,LOW,CLOSE,SETTLE_PR,CONTRACTS,VAL_INLAKH,"
            "OPEN_INT,CHG_IN_OI,TIMESTAMP,",
            "OPTIDX,NIFTY,{o.expiry:%d-%b-%Y},{o.strike},{o.side}E,1,1,1,{o.mid},{o.mid},10,1,1,0,15-MAY-2024,",
            "FUTIDX,NIFTY,27-Jun-2024,0,XX,1,1,1,5020,5020,10,1,1,0,15-MAY-2024,\n"
            "OPTIDX,NIFTY,27-Jun-2024,5050,CE,0,0,0,999,120,0,0,1,0,15-MAY-2024,\n",
        ),
        (
            "TradDt,BizDt,Sgmt,FinInstrmTp,TckrSymb,XpryDt,FininstrmActlXpryDt,StrkPric,OptnTp,FinInstrmNm,ClsPric,"
            "LastPric,UndrlygPric,SttlmPric,OpnIntrst,TtlTradgVol",
            "2024-05-15,2024-05-15,FO,IDO,NIFTY,{o.expiry},{o.expiry},{o.strike},{o.side}E,x,{o.mid},1,5000,1,1,10",
            "2024-05-15,2024-05-15,FO,IDF,NIFTY,2024-06-27,2024-06-27,,,x,5020,1,5000,1,1,10\n",
        ),
    ],
)
def test_a_bhavcopy_gives_the_options_that_traded(read, headings, row, others):
    assert_is_the_chain(read(long(headings, row) + others))


def bloomberg(labels, cells, rate):
    rows = [f"Act Date,Spot,Expiry,Exp Date,Risk Free,Impl (Yld),ImplFwd,{labels}"]
    for first, expiry, years in zip(("2024-05-15,5000", ","), EXPIRIES, YEARS, strict=True):
        rows.append(f"{first},1M,{expiry},{rate},0,{SPOT * np.exp(rate / 100 * years)},{cells}")
    return "\n".join(rows)


@pytest.mark.parametrize("rate", [4.0, 0.1])
def test_a_bloomberg_matrix_is_in_percent_of_the_spot(read, rate):
    quotes = read(bloomberg("90%,100%,102.5%", "24,20,19", rate))
    assert quotes.strikes == pytest.approx([4500, 5000, 5125] * 2)
    assert quotes.vols == pytest.approx([0.24, 0.2, 0.19] * 2)
    assert quotes.discounts == pytest.approx(np.exp(-rate / 100 * np.repeat(YEARS, 3)))


def test_one_label_of_a_matrix_sets_the_role_of_all(read):
    quotes = read(bloomberg("90%,100%,102.5%", "24,20,19", 4), columns={"moneyness": "90%"})
    assert quotes.moneyness == pytest.approx([0.9, 1, 1.025] * 2)


def test_a_rate_may_be_in_percent(read):
    text = "t,strike,forward,rate,vol\n1,100,100,{},0.2"
    for rate in ("4", "4%", "0.04"):
        assert read(text.format(rate)).discounts == pytest.approx(np.exp(-0.04))
    with pytest.warns(vs.VolspecWarning, match="0.5 is read as 50%"):
        read(text.format(0.5))


def test_cboes_settlements_give_the_monthly_vix_futures(read):
    text = (
        "Product,Symbol,Expiration Date,Price\nVX,VX/K4,2024-05-22,13.1\nVX,VX22/K4,2024-05-29,13.1\n"
        "VX,VX/M4,2024-06-18,14.2\nVX,VX/N4,2024-07-17,\nVXM,VXM/K4,2024-05-22,13.1\nIBHY,IBHY/M4,2024-06-03,160\n"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vs.VolspecWarning)
        found = read(text, as_of=TODAY), read(text, "FinalSettlement_2024-05-15.csv")
    for futures in found:
        assert futures.prices == pytest.approx([13.1, 14.2])
        assert 365 * futures.maturities == pytest.approx(np.array([7, 34]) - 6.5 / 24)


@pytest.mark.parametrize(
    "text",
    [
        "tenor,10DP,25DP,ATM,25DC,10DC\n1Y,28%,24%,21%,19%,18%",
        "tenor,90D,75D,50D,25D,10D\n1Y,0.28,0.24,0.21,0.19,0.18",
        "tenor,10D Put,25D Put,ATM,25D Call,10D Call\n1Y,0.28,0.24,0.21,0.19,0.18",
        "tenor,ATM,25D RR,25D BF,RR10,BF10\n1Y,21%,-5%,0.5%,-10%,2%",
        "delta,1Y,2Y\n10P,0.28,\n25P,0.24,\nATM,0.21,\n25C,0.19,\n10C,0.18,",
        "days,delta,iv\n365,-10,0.28\n365,-25,0.24\n365,50,0.21\n365,25,0.19\n365,10,0.18",
        "t,delta,type,iv,price\n1,0.1,p,0.28,1\n1,0.25,p,0.24,1\n1,0.5,c,0.21,1\n1,0.25,c,0.19,1\n1,0.1,c,0.18,1",
        "t,put delta,iv\n1,10,0.28\n1,25,0.24\n1,50,0.21\n1,75,0.19\n1,90,0.18",
    ],
)
def test_strikes_have_the_deltas_that_were_quoted(read, text):
    quotes = read(text, market=vs.Market(100, 0.03))
    assert quotes.vols == pytest.approx([0.28, 0.24, 0.21, 0.19, 0.18])
    d1 = np.log(100 * np.exp(0.03) / quotes.strikes) / quotes.vols + quotes.vols / 2
    assert norm.cdf(d1) == pytest.approx([0.9, 0.75, 0.5, 0.25, 0.1])
    assert any("forward deltas" in note for note in quotes.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,ATM,25RR\n1Y,20%,1%", "needs all of ATM"),
        ("t,delta,iv\n1,100,0.2\n1,50,0.2", "a delta of 100 has no strike"),
        ("t,delta,iv\n1,half,0.2", "line 2: the delta is 'half'"),
        ("t,delta,price\n1,50,3", "need volatilities"),
        ("tenor,25DP,ATM\n1Y,22,20", "--quoted percent"),
        ("t,strike,forward,vol\n1,,100,0.2", "line 2: strike"),
    ],
)
def test_what_gives_no_strike_is_named(read, text, message):
    with pytest.raises(vs.InputError, match=message):
        read(text)


def test_the_better_of_two_columns_is_taken(read):
    text = "t,strike,forward,vol,implied_vol\n1,100,100,7000,0.2"
    assert read(text).vols == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("symbol", "root", "side", "strike"),
    [
        ("SPXW  240607C04300500", "spxw", 1, 4300.5),
        ("O:SPY240607P00430000", "spy", -1, 430),
        ("SPXW 240607C4300000", "spxw", 1, 4300),
        (".SPY240607P430.5", "spy", -1, 430.5),
        ("24 Jun 4300.00 (SPX2407R4300-E)", "spx", -1, 4300),
        ("BTC-7JUN24-52500-C", "btc", 1, 52500),
        ("XRP_USDC-7JUN24-0d625-P", "xrp_usdc", -1, 0.625),
        ("BTC-USD-240607-52500-P", "btc", -1, 52500),
        ("SPX US 06/07/24 C4300 Index", "spx", 1, 4300),
        ("AAPL|20240607|190.00P", "aapl", -1, 190),
    ],
)
def test_option_symbols(symbol, root, side, strike):
    assert read_symbol(symbol.lower()) == (root, dt.date(2024, 6, 7), side, strike)


@pytest.mark.filterwarnings("ignore::volspec.VolspecWarning")
@pytest.mark.parametrize(
    ("row", "name", "expiry", "price"),
    [
        ("2024-01-02,F (Jan 2024),14.2", "vx.csv", "2024-01-17", 14.2),
        ("2024-01-02,Z (Dec 2024),14.2", "vx.csv", "2024-12-18", 14.2),
        ("2024-01-02,M (Jun 2024),14.2", "vx.csv", "2024-06-18", 14.2),  # the Wednesday is Juneteenth
        ("2022-01-03,H (Mar 2022),14.2", "vx.csv", "2022-03-15", 14.2),  # April's third Friday is Good Friday
        ("2024-01-02,F (Jan 2024),14.2", "VX_2024-01-10.csv", "2024-01-10", 14.2),
        ("2007-01-03,G (Feb 07),128.5", "CFE_G07_VX.csv", "2007-02-14", 12.85),
    ],
)
def test_a_vix_future_is_named_by_its_month(read, row, name, expiry, price):
    futures = read(f"Trade Date,Futures,Settle\n{row}", name)
    days = (dt.date.fromisoformat(expiry) - dt.date.fromisoformat(row[:10])).days
    assert (365 * futures.maturities[0], futures.prices[0]) == pytest.approx((days - 6.5 / 24, price))


@pytest.mark.filterwarnings("ignore::volspec.VolspecWarning")
@pytest.mark.parametrize(
    "text",
    [
        "Expiry,Settlement\n2024-05-22,13.1\n2024-06-18,14.2",
        "Symbol,Expiration,Last,Change,High,Low,Settlement,Volume\nVIX,-,12.45,0,13,12,-,-\n"
        "VX/K4,05/22/2024,13,0,14,13,13.1,9\nVX/M4,06/18/2024,14,0,15,14,14.2,9",
    ],
)
def test_a_settlement_may_be_a_futures_price(read, text):
    futures = read(text, as_of=TODAY)
    assert futures.prices == pytest.approx([13.1, 14.2])
    assert 365 * futures.maturities == pytest.approx([7, 34], abs=0.3)


@pytest.mark.parametrize("puts", ["Type,Last,Bid,Ask", "Type.1,Last.1,Bid.1,Ask.1"])
def test_calls_and_puts_may_lie_either_side_of_the_strike(read, puts):
    row = "{c.expiry},Call,1,{c.bid},{c.ask},{c.strike},Put,1,{p.bid},{p.ask}"
    assert_is_the_chain(read(wide(f"Expiry,Type,Last,Bid,Ask,Strike,{puts}", row), as_of=TODAY))


@pytest.mark.parametrize("labels", ["0.9,1,1.1", "90,100,110"])
def test_moneyness_without_its_sign_is_not_taken_for_strikes(read, labels):
    text = bloomberg(labels, "24,20,19", 4)
    with pytest.raises(vs.InputError, match="--column spot_moneyness="):
        read(text)
    quotes = read(text, columns={"spot_moneyness": labels.split(",")[0]})
    assert quotes.strikes == pytest.approx([4500, 5000, 5500] * 2)


@pytest.mark.parametrize(
    "text",
    [
        ",90%,110%\n3M,24%,19%\n1Y,23%,20%",
        ",3M,1Y\n90%,24%,23%\n110%,19%,20%",
        ",3M,1Y\n90,24%,23%\n110,19%,20%",
        "Expiry,Exp Date,ImpFwd,91%,111%\n,,,90,110\n3M,3M,100,24,19\n1Y,1Y,100,23,20",
    ],
)
def test_a_matrix_may_have_a_blank_corner_or_a_row_of_strikes(read, text):
    quotes = read(text, market=vs.Market(100))
    assert quotes.strikes == pytest.approx([90, 110] * 2)
    assert quotes.vols == pytest.approx([0.24, 0.19, 0.23, 0.2])


def test_a_matrix_that_has_lost_its_strikes_is_not_of_swaps(read):
    with pytest.raises(vs.InputError, match="no strikes"):
        read("3M,1Y\n24%,23%\n19%,20%")
