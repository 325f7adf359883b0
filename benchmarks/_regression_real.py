"""Regressions that a user might try on real tables: what fails, warns or stands out."""

import warnings
from collections import Counter
from time import process_time

import numpy as np
from _mm import as_table, mm
from _real_data import tables
from _simulation import print_table
from sklearn.linear_model import GammaRegressor, LogisticRegression, PoissonRegressor
from sklearn.preprocessing import StandardScaler
from tqdm import tqdm

from skrobust import RMXClassifier, RMXRegressor, RMXWarning

TABLES, MOST_FEATURES = 120, 5
# A response with no more values than this is a code, and says little of a family.
CODES = 10
# A fit so many standard deviations from its peer would be read differently.
FAR = 0.5


def models(y):
    """Return the estimators that a user might try on a response, by name."""
    count = y.nunique()
    if count == 2:
        return {"classifier": RMXClassifier()}
    names = ["normal"] if count > CODES else []
    if (y >= 0).all() and (y % 1 == 0).all():
        names += ["poisson", "negative_binomial"]
    elif (y > 0).all():
        names += ["gamma", "lognormal"]
    return {name: RMXRegressor(name) for name in names}


def regressions(count):
    """Yield each table's last column, and its last with two values, on its first."""
    for name, table in tables(count).items():
        table = table.dropna()
        binary = table.columns[table.nunique() == 2]
        for response in dict.fromkeys([table.columns[-1], *binary[-1:]]):
            X, y = table.drop(columns=response).iloc[:, :MOST_FEATURES], table[response]
            if len(y) > 2 * MOST_FEATURES:
                for family, model in models(y).items():
                    labels = y == y.max() if family == "classifier" else y
                    yield f"{name}: {response}", family, model, X, labels


def attempt(model, X, y):
    """Return the share of rows rejected, the time, and how each complaint begins."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = process_time()
        try:
            seconds = model.fit(X, y) and process_time() - began
            model.summary()
            if not np.isfinite(model.predict(X[~model.outliers_])).all():
                raise FloatingPointError("A prediction is not finite.")
        except Exception as error:  # One crash must not hide the others.
            return np.nan, np.nan, [f"FAILED, {error!r:.80}"]
    notes = [
        _kind(note) if issubclass(one.category, RMXWarning) else f"FOREIGN, {note:.80}"
        for one in caught
        for note in str(one.message).splitlines()
    ]
    return model.outliers_.mean(), seconds, notes


def _kind(note):
    words = [word for word in note.split()[:7] if not any(map(str.isdigit, word))]
    return " ".join(words) + " ..."


def distance(family, model, X, y):
    """Return the median gap from a peer's fit, in standard deviations of the response.

    The peer is MM on all rows where it applies, and else a GLM on the kept rows.
    """
    kept = ~model.outliers_
    X, y = X.to_numpy(), y.to_numpy(float)
    Z = StandardScaler().fit(X[kept]).transform(X)
    if family in ("normal", "lognormal"):
        scale = np.log if family == "lognormal" else np.asarray
        ours = model.intercept_ + X @ model.coef_
        try:
            theirs = np.c_[np.ones(len(Z)), Z] @ mm(as_table(Z, scale(y)))
        except Exception:  # MM fails on ties and on collinear columns.
            return np.nan
        spread = model.params_.iloc[-1]
    elif family == "classifier":
        ours = model.predict_proba(X)[:, 1]
        peer = LogisticRegression(C=np.inf, max_iter=1000)
        theirs = peer.fit(Z[kept], y[kept]).predict_proba(Z)[:, 1]
        spread = np.sqrt(ours * (1 - ours))
    else:
        peer = (GammaRegressor if family == "gamma" else PoissonRegressor)(alpha=0)
        ours, theirs = model.predict(X), peer.fit(Z[kept], y[kept]).predict(Z)
        spread = model.predict_distribution(X).std()
    return np.median((abs(ours - theirs) / spread)[kept]) if np.any(spread) else np.nan


def real(divisor):
    count, results, complaints, examples = TABLES // divisor, {}, Counter(), {}
    apart = []
    for name, family, model, X, y in tqdm(list(regressions(count)), unit="fit"):
        share, seconds, notes = attempt(model, X, y)
        gap = np.nan if np.isnan(share) else distance(family, model, X, y)
        results.setdefault(family, []).append([share, seconds, bool(notes), gap])
        if gap > FAR and not notes:
            apart.append([name, family, len(y), f"{share:.0%}", f"{gap:.2f}"])
        complaints.update(notes)
        examples |= dict.fromkeys(notes, f"{name}, {family}")
    rows = []
    for family, found in results.items():
        shares, seconds, warned, gaps = np.transpose(found)
        failed = np.isnan(shares)
        shares, seconds, warned = shares[~failed], seconds[~failed], warned[~failed] > 0
        rows.append(
            [
                family,
                len(failed),
                failed.sum(),
                warned.sum(),
                ", ".join(f"{s:.1%}" for s in np.quantile(shares, [0.5, 0.9, 1])),
                f"{np.sum(shares > 0.1)}, {np.sum((shares > 0.1) & ~warned)}",
                ", ".join(f"{g:.2f}" for g in np.nanquantile(gaps, [0.5, 0.9])),
                f"{np.median(seconds):.2f}, {seconds.max():.2f}",
            ]
        )
    header = ["Family", "Fits", "Failed", "Warned", "Rejected: median, 90%, most"]
    header += ["Fits that reject over 10%: all, unwarned"]
    header += ["Gap from the peer: median, 90%", "Seconds: median, most"]
    print_table(f"Regressions on {count} real tables", header, rows)
    rows = [[note, times, examples[note]] for note, times in complaints.most_common()]
    print_table("Their complaints", ["Message", "Fits", "Example"], rows)
    header = ["Table and response", "Family", "Rows", "Rejected", "Gap"]
    print_table(f"Fits that do not warn, over {FAR} from the peer", header, apart)
