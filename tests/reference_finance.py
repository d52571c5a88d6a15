"""A loan and tax as a plain loop over the years, written from docs/models/finance.md."""

import numpy as np
import numpy_financial as npf
import pandas as pd

MACRS_5 = [0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576]
SALES = {
    "project.grant": 10_000, "project.grant_share": 0.1, "project.connections": 40,
    "project.grant_per_connection": 150, "project.collection_rate": 0.9,
    "project.tariff_escalation_rate": 0.01, "project.tariff_indexed": True,
    "project.equity_return": 0.12, "project.tariff_per_kwh": 0.62,
}  # fmt: skip


def deposits_for(asset, years):
    deposits, start = np.zeros(years + 1), asset["start"]
    for year in np.flatnonzero(asset["replacement"]):
        deposits[start + 1 : year + 1] += asset["replacement"][year] / (year - start)
        start = year
    return deposits


def payments_of(amount, loan, cfads):
    """Interest and debt service in each year from 0."""
    rate, term, grace = loan["interest_rate"], loan["years"], loan.get("grace_years", 0)
    interest, service, balance = np.zeros(len(cfads)), np.zeros(len(cfads)), amount
    cash = np.maximum(cfads, 0)
    for year in range(1, term + 1):
        interest[year] = rate * balance
        if year <= grace:
            service[year] = interest[year]
        elif loan.get("repayment") == "equal_principal":
            service[year] = interest[year] + amount / (term - grace)
        elif loan.get("repayment") == "sculpted" and cash[grace + 1 : term + 1].any():
            service[year] = amount * cash[year] / npf.npv(rate, [0, *cash[grace + 1 : term + 1]])
        else:
            service[year] = -npf.pmt(rate, term - grace, amount)
        balance += interest[year] - service[year]
    assert abs(balance) <= 1e-8 * amount
    return interest, service


def amount_of(loan, investment, cfads):
    if "share" in loan:
        return loan["share"] * investment
    most = loan.get("max_share", 1) * investment
    if "amount" in loan:
        return min(loan["amount"], most)
    service = payments_of(1, loan, cfads)[1]
    return np.clip((cfads[service > 0] / service[service > 0]).min() / loan["dscr"], 0, most)


def statements(revenue, running, assets, grant, loan, tax):
    """All arrays are nominal, by year from 0. An asset has capital, replacement, start, salvage."""
    years = len(revenue) - 1
    capital = sum(asset["capital"] for asset in assets)
    spent = sum(asset["replacement"] for asset in assets)
    if loan.get("replacement_reserve"):
        spent = sum(deposits_for(asset, years) for asset in assets)
    cfads = revenue - running - spent
    amount = amount_of(loan, capital[0] - grant, cfads)
    interest, service = payments_of(amount, loan, cfads)

    shares = tax.get("depreciation", "straight")
    if shares == "straight":
        life = tax.get("depreciation_years", years)
        shares = [1 / life] * int(life) + [life % 1 / life]
    shares = MACRS_5 if shares == "macrs5" else shares
    credit = tax.get("credit_share", 0) * (capital[0] - grant)
    basis = capital[0] - credit / 2 - (0 if tax.get("grant_taxed") else grant)
    depreciation, gain = np.zeros(years + 1), 0
    for asset in assets:
        book_value = 0
        for bought, price in enumerate(asset["capital"] + asset["replacement"]):
            price *= basis / capital[0] if bought == 0 else 1
            book_value += price
            for year, share in zip(range(bought + 1, years + 1), shares, strict=False):
                depreciation[year] += share * price
                book_value -= share * price
        gain += max(asset["salvage"] - book_value, 0)

    income = revenue - running - interest - depreciation
    income[1] += grant if tax.get("grant_taxed") else 0
    income[-1] += gain
    paid, loss = np.zeros(years + 1), 0
    for year in range(1, years + 1):
        taxable = income[year]
        if tax.get("losses") != "refunded":
            taxable, loss = max(taxable - loss, 0), max(loss - taxable, 0)
        paid[year] = tax["rate"] * taxable

    equity = cfads - service - paid - capital
    equity[0] += grant + amount
    equity[1] += credit
    equity[-1] += sum(asset["salvage"] for asset in assets)
    table = {"cfads": cfads, "interest": interest, "debt_service": service, "tax": paid}
    return pd.DataFrame(table | {"depreciation": depreciation, "equity_flow": equity})


def least_cover(table, loan):
    years = table[1 : loan["years"] + 1]
    return min(
        cash / owed if owed > 0 else 0 if cash < 0 else np.inf
        for cash, owed in zip(years["cfads"], years["debt_service"], strict=True)
    )


def statements_of_life(scenario, life, tariff):
    """The statements of `ageing_village`, from `reference_life.life_by_unit`."""
    project, (rows, payments, units) = scenario["project"], life
    years = np.arange(project["years"] + 1)
    prices = (1 + project["inflation_rate"]) ** years

    def nominal(payments):
        times, amounts = np.reshape(payments, (-1, 2)).T
        return np.bincount(np.ceil(times - 1e-9).astype(int), amounts, len(years)) * prices

    assets = [
        {"capital": nominal(unit.payments[:1]), "replacement": nominal(unit.payments[1:]),
         "start": unit.first - 1, "salvage": unit.salvage(years[-1]) * prices[-1]}
        for unit in units.values()
    ]  # fmt: skip
    poles = nominal([(0, project["capex"])])
    assets.append({"capital": poles, "replacement": 0 * poles, "start": 0, "salvage": 0})
    grant = project["grant"] + project["grant_share"] * sum(a["capital"][0] for a in assets)
    grant += project["connections"] * project["grant_per_connection"]
    billed = tariff * np.array([0, *(row["served_kwh"] for row in rows)])
    billed *= (1 + project["tariff_escalation_rate"]) ** years
    revenue = project["collection_rate"] * billed * (prices if project["tariff_indexed"] else 1)
    terms = grant, scenario["loan"], scenario["tax"]
    return statements(revenue, nominal(payments[1:]), assets, *terms)
