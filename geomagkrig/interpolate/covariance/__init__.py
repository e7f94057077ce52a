"""Every covariance that is kriged, as named terms, and a plain solver for any of them."""
