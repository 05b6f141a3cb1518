"""Result files, MLflow, figures, the report and alerts."""
