"""Σ wᵢ·C(x - xᵢ) over n points in about linear time, by multilevel summation.

Inside a cutoff radius R, called a rim, the covariance is replaced by a polynomial in r² that joins
it smoothly. This gives a smooth function S_R. With ever smaller rims,

    C = S_R1 + (S_R2 - S_R1) + ... + (C - S_Rk).

Each smooth term, called a band, is summed on a lattice: the weights are spread onto it by
B-splines, convolved by FFT, and interpolated at the targets. A band is 0 beyond its larger rim, so
it needs a lattice only in boxes, called patches, where points are dense at that scale. The last
term is summed directly over the few pairs inside the smallest rim.
"""
