"""The backward walk in Fourier space, which the engines `conv` and `cos` share.

Between dates the value's series is multiplied by the characteristic function. On a date it is edited
and projected on the series again; the two engines differ in that projection, and in how they choose
a resolution and estimate their error.
"""
