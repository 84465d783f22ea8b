"""Planning in three dimensions: a route, a first guess along it, and splines improved by Gauss-Newton steps."""
