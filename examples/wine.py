"""Print scikit-learn's Wine data as CSV, to try `rwcluster fit` on."""

from sklearn.datasets import load_wine

wine = load_wine()
print(*wine.feature_names, "cultivar", sep=",")
for row, target in zip(wine.data, wine.target, strict=True):
    print(*row, wine.target_names[target], sep=",")
