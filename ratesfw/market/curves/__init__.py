"""One curve for each index: QuantLib's bootstrap of its quotes, kept right as the quotes and the date move."""
