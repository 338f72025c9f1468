from geoconformal.core.covariance import Matern
