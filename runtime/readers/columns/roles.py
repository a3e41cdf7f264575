"""The roles that a column can have, and their usual headings.

Headings are written by their keys (`layouts.key`). Where a table has several for one role, those before a `>` are
preferred to those after it, and two of equal rank are an error.
"""

_OF_ONE_SIDE = {
    "bid": "{side}bid bid{side} {c}bid {side}sbid {c}bidpx {side}bidprice {c}ebid {c}ebidprice",
    "ask": "{side}ask ask{side} {c}ask {side}sask {c}askpx {side}askprice {c}eask {c}easkprice",
    "vol": "{side}vol {side}iv {c}iv {c}midiv {side}midiv",
    "last": "{side}last {c}last {side}lastprice {side}ltp",
    "symbol": "{side}symbol {c}opra",
}
SPELLINGS = {
    "maturity": "maturity tenor t texp ttm tte tau term years maturityyears timetomaturity timetoexpiry"
    " > yearstoexpiry yearstomaturity timetoexpiration yte > tenoryears termyears expiryyears",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity maturitydays > expirydays tenordays ttmdays",
    "expiry": "expirationdate expirydate maturitydate exdate expdate expiredate expirdate > expiry expiration exp"
    " > expirationtimestamp expirydt expires optionexpiration",
    "settlement": "settlement amsettlement > settlementtype settlementtime",
    "date": "quotedatetime > quotedate asof asofdate valuationdate datadate actdate > date > tradedate > datetime"
    " > snapshotdate > fetchdate downloaddate > pricedate pricingdate > effectivedate",
    "time": "quotetime timeofday",
    "traded": "lasttradedate lasttradedateedt lasttradedateest",
    "symbol": "contractsymbol optionsymbol > contractname contract > instrumentname > symbol > optionticker instrument",
    "ticker": "ticker underlyingsymbol underlyingticker > actsymbol pair > underlying",
    "root": "root",
    "exercise": "exercise exercisestyle exercisetype > style",
    "strike": "strike strikes k strikeprice > exerciseprice",
    "moneyness": "moneyness",
    "spot_moneyness": "spotmoneyness",
    "delta": "delta > calldelta putdelta",
    "side": "optiontype cp cpflag callput putcall right > type > side > contracttype opttype",
    "forward": "forward fwd forwardprice > implfwd impfwd impliedforward > f future futures futuresprice",
    "discount": "discount discountfactor df",
    "rate": "riskfreerate interestrate riskfree > rate r > rf",
    "dividend": "dividendyield divyield implyld > q",
    "spot": "spot spotprice > underlyingprice underlyinglast > stockprice underlyingvalue underlyingclose"
    " > indexprice price~ > priceofunderlying undprice stockpriceclose > s0",
    "spot_bid": "underlyingbid spotbid",
    "spot_ask": "underlyingask spotask",
    "bid": "bid bestbid > bidprice bestbidprice",
    "ask": "ask offer bestask bestoffer > askprice bestaskprice",
    "mid": "mid > midpoint",
    "price": "midprice > mark > optionprice > price premium > markprice",
    "settlement_price": "settlementprice settleprice settle settlepr",
    "last": "last lastprice lastsale > ltp latest > close",
    "vol": "midvol midiv swapvol > iv impliedvol impliedvolatility implvolatility > volatility > vol > markiv ivmean",
    "bid_vol": "bidvol bidiv ivbid volbid",
    "ask_vol": "askvol askiv ivask volask",
    "call": "callmid > call calls callprice",
    "put": "putmid > put puts putprice",
    **{
        f"{side}_{part}": spellings.format(side=side, c=side[0])
        for side in ("call", "put")
        for part, spellings in _OF_ONE_SIDE.items()
    },
    "replicated": "replicated",
    "volume": "volume > tradevolume",
    "open_interest": "openinterest > openint oi",
}
WHEN = ("maturity", "days", "expiry", "symbol", "call_symbol")
WHERE = ("strike", "moneyness", "spot_moneyness")
_SIDED_QUOTES = [f"{side}_{part}" for side in ("call", "put") for part in ("bid", "vol", "last")]
QUOTES = {"bid", "mid", "price", "settlement_price", "last", "vol", "bid_vol", "call", "put", *_SIDED_QUOTES}
_NAMES = ("kind", "ticker", "root", "symbol", "call_symbol", "put_symbol", "side", "exercise", "settlement")
TEXT = {*_NAMES, "date", "time", "traded", "delta", "volume", "open_interest", "replicated"}  # no decimal mark shows
