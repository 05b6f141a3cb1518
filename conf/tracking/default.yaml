enabled: true
uri: sqlite:///mlflow.db
experiment: raysearch
