"""The Verde and scikit-learn contract, and one module for each method."""
