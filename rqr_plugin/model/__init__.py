"""A fitted quantile model: fitting it, predicting from it, checking it and saving it."""
