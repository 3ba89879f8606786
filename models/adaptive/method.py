"""VT-MOS over calibrated copies of the experts and regressions on them all."""

import numpy as np

from models.adaptive.blend import Mixture
from models.adaptive.fading import Averages, Tally
from models.adaptive.ridge import Ridge
from models.space import Space
from models.losses import Losses, fold_absent
from models.method import Arrays, Case, Issued, Method, Setup
from models.simplex import moments

P = dict(
    hb=(0.7, 4, 20, 120),
    hw=(6, 60),
    hc=(0.7, 20, 60),
    hr=(30, 120, 500),
    rs=(1, 1, 1),
    hs=300,
    power=2,
    kpool=6.0,
    cells=8.0,
    rate=2.0,
    hl=200,
    lcells=4,
    d=0.25,
    one=0.15,
    season=0.15,
    slow=0.4,
    fast=0.15,
    last=0.15,
    anom=0.07,
    tend=0.07,
    pers=0.05,
    spr=0.3,
    dis=0.2,
    plast=0.15,
    pfast=0.15,
    anom2=1e-3,
    m_slow=0.3,
    m_fast=0.0,
    m_last=0.1,
    s_one=0.1,
    s_spr=0.2,
    s_dis=0.1,
    s_fast=0.15,
    s_season=0.1,
    s_anom=0.05,
    s_corr=0.05,
    s_pool=0.1,
    ms_spr=0.3,
    ms_dis=0.1,
    ms_fast=0.15,
    huber=3.0,
    clip=6.0,
    wild=10.0,
    stretch=1.0,
    handicap=0.0,
    dclip=6.0,
)
CENTRE = "one season season slow fast last anom tend pers spr dis plast pfast anom2".split()
WIDTH = "one spr dis fast season season anom corr pool".split()


class Adaptive(Method):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.space = Space(setup.lower_bound)
        experts = len(setup.experts)
        self.biases = Averages("biases", P["hb"])
        self.widths = Averages("widths", P["hw"])
        self.climate = Averages("climate", P["hc"])
        names = CENTRE + ["d"] * experts
        self.regress = Ridge(
            "regressions",
            P["hr"],
            np.array([P.get("m_" + n, 0.0) for n in names]),
            np.outer(P["rs"], [P[n] for n in names]),
        )
        self.stretch = Ridge(
            "stretch",
            (P["hs"],),
            np.array([P.get("ms_" + n, 0.0) for n in WIDTH]),
            np.array([[P["s_" + n] for n in WIDTH]]),
        )
        self.R = len(P["hr"])
        self.losses = Losses.of(setup, self.R + experts, P["hl"])
        self.rate = (P["rate"] if setup.rate is None else setup.rate) * setup.rate_scale

    @property
    def components(self) -> tuple[str, ...]:
        return (*("regression:short", "regression:medium", "regression:long")[: self.R], *self.setup.experts)

    def start(self, cells: int) -> Arrays:
        experts = len(self.setup.experts)
        return (
            self.losses.start(cells)
            | self.biases.start(cells, experts)
            | self.widths.start(cells, self.R + experts)
            | self.climate.start(cells, 4)
            | self.regress.start(cells)
            | self.stretch.start(cells)
        )

    def widen(self, state: Arrays) -> Arrays:
        state = self.losses.widen(state)
        fresh = self.start(len(state["clock"]))
        for name, array in fresh.items():
            array[tuple(slice(size) for size in state[name].shape)] = state[name]
        return fresh

    def pool(self, state: Arrays) -> Arrays:
        names = "biases", "widths", "regressions", "stretch", "errors", "distances"
        return {name: state[name].sum(axis=0, dtype=np.float64) for name in names} | {
            "cells": np.isfinite(state["clock"]).sum(dtype=np.float64)
        }

    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        with np.errstate(all="ignore"):
            return self._issue(state, case, pooled)

    def _issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        R = self.R
        mean, spread = self.space.summarise(case)
        present = ~np.isnan(mean)
        covered = present.any(axis=1)
        mean, spread = np.where(present, mean, 0), np.where(present, spread, 0)
        n = float(pooled["cells"])
        others = max(n - 1, 0)
        share = lambda cap: others * cap / (others + cap) / max(n, 1)
        age = np.maximum(case.valid_day - state["clock"], 0) / self.setup.interval_days
        unit = 1 / self.setup.rate_scale if self.space.bound is None else 0.4
        avg = lambda x, w: (x * w).sum(axis=1, keepdims=True)
        equal = present / np.maximum(present.sum(axis=1, keepdims=True), 1)

        wfast, wslow = self.widths.read(state)
        guess = np.sqrt(unit**2 + 0.6 * avg(spread**2 + (mean - avg(mean, equal)) ** 2, equal))
        level = np.maximum(wslow.mean(guess, 1e-9 + 2 * np.exp(-wslow.count / 4)), 1e-6 * unit)
        if others:
            dom = Tally(*pooled["widths"][1])
            k = P["kpool"] * share(3) * dom.count / (share(3) * dom.count + 10)
            level = level * (np.maximum(dom.mean(), 1e-6 * unit) / level) ** (k / (k + wslow.count + 1))
        _, _, medium, slow = self.biases.read(state)
        last, fast, _, _ = self.biases.read(state, age)
        bslow = slow.mean()
        bias = medium.mean(bslow, 1)
        shrink = bias**2 * slow.count / (bias**2 * slow.count + level[:, R:] ** 2)
        shrink = 1 - (1 - shrink) / (1 + slow.count / 10)
        trust = (slow.count + 0.01) / (slow.count + 2)
        w = present * trust * level[:, R:] ** -float(P["power"])
        w /= np.maximum(w.sum(axis=1, keepdims=True), 1e-300)
        copies = mean - bias * shrink
        base = avg(copies, w)
        d = np.where(present, copies - base, 0) * np.minimum(slow.count / 3, 1)
        sigma = level[:, 1:2] if R > 1 else level[:, :1]
        d = np.clip(d, -P["dclip"] * sigma, P["dclip"] * sigma)
        copies = base + d
        s = np.sqrt(avg(spread**2, w))
        dis = np.sqrt(avg(d**2, w))
        clast, cmid, cslow = self.climate.read(state)
        clast_aged, cmid_aged, _ = self.climate.read(state, age)
        today = np.hstack([base, base, s, dis])
        recent = cmid_aged.mean(today, 0.5)
        usual = cslow.mean(today, 1)
        latest = clast_aged.mean(recent, 0.05)
        angle = 2 * np.pi * case.valid_day / 365.25
        plast = pfast = zero = np.zeros_like(base)
        wpool = zero
        if others:
            t = [Tally(*each) for each in pooled["biases"]]
            f = others / (others + 5)
            plast = f * avg(t[2].mean() - t[0].mean(t[2].mean()), w) * np.exp2(-np.minimum(age[:, None], 99) / 8)
            pfast = f * avg(t[2].mean() - t[1].mean(t[2].mean()), w) * np.exp2(-np.minimum(age[:, None], 99) / 16)
            t = [Tally(*each).mean(1.0)[R - 1] for each in pooled["widths"]]
            wpool = zero + f * (t[0] / max(t[1], 1e-9) - 1)
        anomaly = base - recent[:, :1]
        features = np.hstack(
            [
                sigma,
                sigma * np.sin(angle),
                sigma * np.cos(angle),
                avg(bias - bslow, w),
                avg(bias - fast.mean(bias, 0.5), w),
                avg(bias - last.mean(bias, 0.05), w),
                anomaly,
                latest[:, 1:2] - recent[:, 1:2],
                latest[:, :1] - recent[:, :1],
                s - usual[:, 2:3],
                dis - usual[:, 3:],
                plast,
                pfast,
                base - usual[:, :1],
                d,
            ]
        )
        shift = self.regress.predict(state, features, share(P["cells"]) * pooled["regressions"] if others else None)
        rel = lambda x, u: np.minimum((x - u) / (u + 0.1 * sigma), 3)
        one = zero + 1
        wf = np.hstack(
            [
                one,
                rel(s, usual[:, 2:3]),
                rel(dis, usual[:, 3:]),
                rel(wfast.mean(level, 2)[:, R - 1 : R], level[:, R - 1 : R]),
                one * np.sin(angle),
                one * np.cos(angle),
                np.tanh(anomaly / sigma / 4) * 2,
                np.minimum(abs(shift[:, -1:]) / sigma, 3) - 0.4,
                wpool,
            ]
        )
        factor = np.maximum(
            1 + self.stretch.predict(state, wf, share(P["cells"]) * pooled["stretch"] if others else None), 0.3
        )
        centres = np.hstack([base + shift, copies]).astype(np.float32)
        widths = (level * factor * P["stretch"]).astype(np.float32)
        everyone = np.hstack([np.ones((case.cells, R), bool), present])
        totals = {name: state[name] + share(P["lcells"]) * pooled[name] for name in ("errors", "distances")}
        totals["errors"][:, R + 1 :] += P["handicap"] / self.rate
        weights, covariance = self.losses.posterior(totals, self.rate, everyone)
        quantiles = Mixture(self.space, centres, widths, weights).quantiles(covariance)
        quantiles[~covered] = np.nan
        memo = {
            "centres": centres,
            "widths": widths,
            "features": features,
            "width_features": wf,
            "extra": np.hstack([base, s, dis, factor, avg(slow.count, w)]),
            "counts": slow.count,
        }
        return Issued(
            quantiles,
            (weights * covered[:, None]).astype(np.float32),
            {k: v.astype(np.float32) for k, v in memo.items()},
        )

    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> np.ndarray:
        observation = np.where(np.isnan(issued.quantiles[:, 0]), np.nan, observation)
        with np.errstate(all="ignore"):
            mixture = Mixture(self.space, issued.memo["centres"], issued.memo["widths"], issued.weights)
            wild = self._absorb(state, case, issued, mixture, observation, 1)
            self.losses.add(state, *mixture.statistics(observation), issued.weights, case.valid_day)
        return wild

    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            mixture = Mixture(self.space, issued.memo["centres"], issued.memo["widths"], issued.weights)
            self._absorb(state, case, issued, mixture, new, 1)
            self._absorb(state, case, issued, mixture, old, -1)
            self.losses.correct(
                state, mixture.statistics(old)[0], mixture.statistics(new)[0], issued.weights, case.valid_day
            )

    def _absorb(
        self, state: Arrays, case: Case, issued: Issued, mixture: Mixture, observation: np.ndarray, sign: int
    ) -> np.ndarray:
        R, memo = self.R, issued.memo
        base, s, dis, factor, known = memo["extra"].astype(np.float64).T
        advance = np.where(np.isnan(observation), np.nan, (case.valid_day - state["clock"]) / self.setup.interval_days)
        centre, width = mixture.centre, mixture.width
        draws = self.space.impute(observation, centre, width)
        z = abs(draws.mean(axis=1) - centre) / width
        wild = (z > P["wild"]) & (known > 5)
        reach = (P["clip"] * width * (1 + 10 / (known + 0.01) ** 2))[:, None]
        draws = np.clip(draws, centre[:, None] - reach, centre[:, None] + reach)
        y = draws.mean(axis=1)
        weight = sign * np.where(wild, 0.2, 1.0)
        mean = self.space.summarise(case).mean
        self.biases.add(state, mean - y[:, None], weight[:, None], advance)
        errors = abs(draws[:, None, :] - memo["centres"][:, :, None]).mean(axis=2)
        counts = np.hstack([np.tile(known[:, None], R), memo["counts"]])
        ripe = (counts + 0.02) / (counts + 1)
        self.widths.add(state, np.where(issued.weights > 0, errors, np.nan), weight[:, None] * ripe, advance)
        self.climate.add(
            state,
            np.stack([y, base, s, dis], axis=1),
            weight[:, None] * np.ones((1, 4)) * np.stack([known * 0 + 1, ripe[:, 0], known * 0 + 1, ripe[:, 0]], 1),
            advance,
        )
        weight = weight * ripe[:, 0]
        self.regress.add(
            state, memo["features"], y - base, weight * np.minimum(1, P["huber"] / z) / (1.3 * width) ** 2, advance
        )
        ratio = abs(draws - centre[:, None]).mean(axis=1) / width
        self.stretch.add(
            state, memo["width_features"], np.minimum(ratio, 5) * factor - 1, weight / (0.8 * factor) ** 2, advance
        )
        return wild
