"""Σ wᵢ·C(x - xᵢ) over n points in about linear time, by multilevel summation.

Inside a rim of radius R, a covariance is continued by a polynomial in r², which gives a smooth
function S_R. With ever smaller rims,

    C = S_R1 + (S_R2 - S_R1) + ... + (C - S_Rk).

Each smooth band is spread onto a lattice by B-splines, convolved by FFT, and gathered. A band is 0
beyond its larger rim, so it needs a lattice only where points are crowded at that scale. The last
term is summed over the few pairs inside the smallest rim.
"""
