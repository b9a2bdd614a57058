"""`gridsim explore`: a page that is a view of one scenario. It holds no ecology of its own."""
