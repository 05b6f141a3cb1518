"""`+experiment=validation`: the checks behind the figures of the manual, as one campaign."""
