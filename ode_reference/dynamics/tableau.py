"""The constants of the Radau IIA method with three stages."""

import math

import numpy as np

_ROOT = math.sqrt(6)
NODES = np.array([(4 - _ROOT) / 10, (4 + _ROOT) / 10, 1.0])
_POWERS = np.vander(NODES, increasing=True)
_TABLEAU = (_POWERS * NODES[:, None] / [1, 2, 3]) @ np.linalg.inv(_POWERS)
WEIGHTS = _TABLEAU[2].copy()
# These extrapolate minus the slope at the start: from the stages' increments, and from their slopes.
ERROR = np.array([-13 - 7 * _ROOT, -13 + 7 * _ROOT, -1]) / 3
QUADRATURE_ERROR = ERROR @ _TABLEAU

# In the eigenvectors of the tableau's inverse, Newton's system falls apart into a real one and a
# conjugate pair. The shifts are the eigenvalues.
_values, _vectors = np.linalg.eig(np.linalg.inv(_TABLEAU))
_real, _complex = np.argsort(_values.imag)[1:]
REAL_SHIFT, COMPLEX_SHIFT = float(_values[_real].real), complex(_values[_complex])
TO_REAL, TO_COMPLEX = np.linalg.inv(_vectors)[_real].real.copy(), np.linalg.inv(_vectors)[_complex].copy()
FROM_REAL, FROM_COMPLEX = _vectors[:, _real].real.copy(), 2 * _vectors[:, _complex]
