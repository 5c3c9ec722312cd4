"""The surgery example, against a plain loop over its cycles."""

import numpy as np
import pytest


def revisions_and_qalys(life, male, age, coated):
    shape, scale = np.exp(0.3), np.exp(-5.8 - 0.35 * (age - 70) / 10 + 0.4 * male)
    failure = scale * np.diff((np.arange(181) / 4) ** shape)
    primary, revised, revisions, qalys = 1 - 6 / 1200, np.zeros(181), 0, 0
    for k in range(180):
        death = life[life[:, 0] <= age + k / 4][-1, 1 + male] / 4
        people = np.append(primary, revised[:-1])
        fails = np.append(failure[k] * np.exp(-0.7 * coated), 3 * failure[np.minimum(np.arange(180), 60)])
        left = people * np.exp(-fails - death)
        operated = ((people - left) * fails / (fails + death)).sum()
        before = 0.78 * primary + 0.66 * revised.sum()
        primary, revised = left[0], np.append(operated * 0.98, left[1:])
        first, last = 1.035 ** (-k / 4), 1.035 ** (-(k + 1) / 4)
        qalys += (before * first + (0.78 * primary + 0.66 * revised.sum()) * last) / 8
        qalys -= 0.15 * operated * (first + last) / 2
        revisions += operated
    return np.array([revisions, qalys])


def test_the_base_case(hem, specs):
    life = np.loadtxt(specs / "data" / "surgery_life_table.csv", delimiter=",", skiprows=1)
    found = hem.base(specs / "surgery.hem")
    for coated, name in enumerate(["standard", "coated"]):
        expected = sum(
            of_sex * of_age * revisions_and_qalys(life, male, age, coated)
            for male, of_sex in enumerate([0.57, 0.43])
            for age, of_age in {60: 0.3, 70: 0.45, 80: 0.25}.items()
        )
        assert [found[name]["revisions"], found[name]["qaly"]] == pytest.approx(expected, rel=1e-10)
